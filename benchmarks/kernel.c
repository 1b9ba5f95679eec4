/* Times the relay's GF(2^8) routines and Intel ISA-L in turns, and prints a JSON line for each timing. kernel.py
   builds and runs it. */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "gf256.h"

/* The buffers fit the first-level cache, as a frame that has just been received does. */
enum { LONGEST = 2000, TERMS = 4, TARGETS = 4, FACTORS = 64, ROUNDS = 41 };

/* The multiple is odd, because an even number of equal terms would cancel and leave no result to compare. */
enum { CALLS = 313 * FACTORS };

struct contender {
    const char *library, *name;
    unsigned variant;
    void (*mad)(int, int, int, unsigned char *, unsigned char *, unsigned char *);
    void (*dot)(int, int, unsigned char *, unsigned char **, unsigned char *);
};

static _Alignas(64) uint8_t source_room[TERMS][2112], target_room[TARGETS][2112], tables[FACTORS + TERMS][32];
static uint8_t *sources[TERMS], *targets[TARGETS], factors[FACTORS + TERMS];

static double cpu_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

static void add_scaled(const struct contender *who, size_t size)
{
    if (who->mad) {
        for (unsigned i = 0; i < CALLS; i++)
            who->mad((int)size, 1, 0, tables[i % FACTORS], sources[i / TARGETS % TERMS], targets[i % TARGETS]);
    } else {
        for (unsigned i = 0; i < CALLS; i++)
            gf_add_scaled(targets[i % TARGETS], sources[i / TARGETS % TERMS], factors[i % FACTORS], size);
    }
}

static void dot(const struct contender *who, size_t size)
{
    if (who->dot) {
        for (unsigned i = 0; i < CALLS; i++)
            who->dot((int)size, TERMS, tables[i % FACTORS], sources, targets[i % TARGETS]);
    } else {
        for (unsigned i = 0; i < CALLS; i++) {
            struct gf_term terms[TERMS];
            for (unsigned term = 0; term < TERMS; term++)
                terms[term] = (struct gf_term){sources[term], size, factors[i % FACTORS + term]};
            gf_dot(targets[i % TARGETS], size, terms, TERMS);
        }
    }
}

/* Times one operation for every contender, and exits if their results differ. */
static void compare(const char *operation, void (*run)(const struct contender *, size_t), size_t size,
                    const struct contender *all, unsigned count)
{
    static uint8_t first_result[sizeof target_room];
    for (int round = 0; round < ROUNDS; round++) {
        for (const struct contender *who = all; who < all + count; who++) {
            if (who->mad && size < 64) /* ISA-L's vector code asks for 64 bytes. */
                continue;
            if (!who->mad && !who->variant && round >= 3) /* The portable variant would take most of the time. */
                continue;
            gf_use_variant(who->variant);
            memset(target_room, round, sizeof target_room);
            double start_ns = cpu_ns();
            run(who, size);
            double call_ns = (cpu_ns() - start_ns) / CALLS;
            if (who == all)
                memcpy(first_result, target_room, sizeof target_room);
            if (memcmp(first_result, target_room, sizeof target_room)) {
                fprintf(stderr, "%s of %s %s differs from that of %s\n", operation, who->library, who->name, all->name);
                exit(1);
            }
            printf("[\"%s\", \"%s\", \"%s\", %.3f]\n", operation, who->library, who->name, call_ns);
        }
    }
}

int main(int argc, char **argv)
{
    size_t size = argc == 3 ? strtoul(argv[1], NULL, 10) : 0, offset = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (!size || size > LONGEST || offset >= 64) {
        fprintf(stderr, "usage: %s BYTES(1-%d) OFFSET(0-63)\n", argv[0], LONGEST);
        return 2;
    }
    for (size_t i = 0; i < sizeof source_room; i++)
        ((uint8_t *)source_room)[i] = (uint8_t)rand();
    for (int i = 0; i < TERMS; i++)
        sources[i] = source_room[i] + offset;
    for (int i = 0; i < TARGETS; i++)
        targets[i] = target_room[i] + 2 * offset % 64;
    for (int i = 0; i < FACTORS + TERMS; i++)
        factors[i] = (uint8_t)(2 + rand() % 254); /* 0 and 1 would take our short cuts. */
    ec_init_tables(FACTORS + TERMS, 1, factors, (uint8_t *)tables);

    gf_init();
    struct contender all[16];
    unsigned count = 0;
    while (gf_variant_name(count))
        count++;
    for (unsigned variant = 0; variant < count; variant++)
        all[count - 1 - variant] = (struct contender){"ours", gf_variant_name(variant), variant, NULL, NULL};
    all[count++] = (struct contender){"ISA-L", "best", 0, gf_vect_mad, gf_vect_dot_prod};
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2"))
        all[count++] = (struct contender){"ISA-L", "avx2", 0, gf_vect_mad_avx2, gf_vect_dot_prod_avx2};
#endif
    compare("add_scaled", add_scaled, size, all, count);
    compare("dot", dot, size, all, count);
    return 0;
}
