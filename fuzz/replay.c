/* Runs frames.c or segments.c on the files named, where there is no libFuzzer. */
#include <stdint.h>
#include <stdio.h>

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *script, size_t size);
/* A target defines the totals that it counts. */
__attribute__((weak)) size_t frames_coded, ipv4_delivered, ipv6_delivered, frames_malformed, frames_repaired;

int main(int argc, char **argv)
{
    static uint8_t script[1 << 20];
    LLVMFuzzerInitialize(&argc, &argv);
    for (int i = 1; i < argc; i++) {
        FILE *file = fopen(argv[i], "rb");
        if (!file) {
            perror(argv[i]);
            return 2;
        }
        size_t size = fread(script, 1, sizeof script, file);
        fclose(file);
        LLVMFuzzerTestOneInput(script, size);
    }
    printf("{\"coded\": %zu, \"ipv4\": %zu, \"ipv6\": %zu, \"malformed\": %zu, \"repaired\": %zu}\n",
           frames_coded, ipv4_delivered, ipv6_delivered, frames_malformed, frames_repaired);
    return 0;
}
