#include "history.h"

#include <string.h>

#include "gf256.h"

enum { FIRST_CAPACITY = 64 };

bool history_init(struct history *history, uint32_t next)
{
    struct entry *entries = malloc(FIRST_CAPACITY * sizeof *entries);
    *history = (struct history){next, next, FIRST_CAPACITY, entries, {HEADROOM + MAX_SYMBOL, NULL}};
    return entries;
}

void history_free(struct history *history)
{
    history_restart(history, 0);
    pool_free(&history->pool);
    free(history->entries);
}

void history_drop(struct history *history)
{
    uint8_t *symbol = history_at(history, history->first)->symbol;
    if (symbol)
        pool_give(&history->pool, symbol - HEADROOM);
    history->first++;
}

void history_restart(struct history *history, uint32_t next)
{
    while (history_count(history))
        history_drop(history);
    history->first = history->next = next;
}

static bool grow(struct history *history)
{
    uint32_t capacity = 2 * history->capacity;
    struct entry *entries = capacity <= MAX_HISTORY ? malloc(capacity * sizeof *entries) : NULL;
    if (!entries)
        return false;
    for (uint32_t sequence = history->first; sequence != history->next; sequence++)
        entries[sequence & (capacity - 1)] = *history_at(history, sequence);
    free(history->entries);
    history->entries = entries;
    history->capacity = capacity;
    return true;
}

struct entry *history_push(struct history *history, int64_t now_ns)
{
    if (history_count(history) == history->capacity && !grow(history))
        history_drop(history);
    struct entry *entry = &history->entries[history->next++ & (history->capacity - 1)];
    *entry = (struct entry){.since_ns = now_ns};
    return entry;
}

uint8_t *history_reserve(struct history *history, struct entry *entry)
{
    uint8_t *block = pool_take(&history->pool);
    return entry->symbol = block ? block + HEADROOM : NULL;
}

size_t history_combine(const struct history *history, const struct segment_frame *repair, uint8_t *sum, size_t size)
{
    for (uint64_t mask = repair->mask; mask;) {
        struct gf_term terms[GF_MAX_TERMS];
        terms[0] = (struct gf_term){sum, size, 1};
        unsigned count = 1;
        size_t shortest = MAX_SYMBOL;
        for (; mask && count < GF_MAX_TERMS; mask &= mask - 1) {
            unsigned index = (unsigned)__builtin_ctzll(mask);
            const struct entry *entry = history_at(history, repair->sequence - repair->back + index);
            if (!entry || !entry->symbol)
                continue;
            size_t bytes = symbol_bytes(entry->symbol);
            terms[count++] = (struct gf_term){entry->symbol, bytes, repair_coefficient(repair, index)};
            shortest = bytes < shortest ? bytes : shortest;
            size = bytes > size ? bytes : size;
        }
        if (count == 1)
            break;
        /* gf_dot makes a round for each different length, so it gets only the part that all symbols have. */
        size_t filled = terms[0].size > shortest ? terms[0].size : shortest;
        gf_dot(sum, shortest, terms, count);
        memset(sum + filled, 0, size - filled);
        for (const struct gf_term *term = terms + 1; term < terms + count; term++)
            if (term->size > shortest)
                gf_add_scaled(sum + shortest, term->bytes + shortest, term->factor, term->size - shortest);
    }
    return size;
}
