// Runs the launches that sanitizers.py recorded, each array in a heap block of its exact size.
#include <stdio.h>
#include <stdlib.h>

#include "runtime.h"

using emulation::Bits;

static Bits read_word() {
    Bits word = 0;
    return fread(&word, sizeof word, 1, stdin) ? word : 0;
}

static char* read_block() {
    const Bits size = read_word();
    void* block;
    if (posix_memalign(&block, 256, size) || fread(block, 1, size, stdin) != size) exit(2);
    return (char*)block;
}

int main() {
    constexpr int MOST = 256;
    while (const Bits block_count = read_word()) {
        char* blocks[MOST];  // the entry's name, the sizes, then the arrays
        for (Bits i = 0; i < block_count; ++i) blocks[i] = read_block();
        Bits values[MOST];
        void* arguments[MOST];
        for (Bits i = 0, count = read_word(); i < count; ++i) {
            const Bits block = read_word();
            values[i] = read_word() + (block ? Bits(blocks[block]) : 0);
            arguments[i] = &values[i];
        }
        if (const char* failure = emulate(blocks[0], (unsigned*)blocks[1], arguments))
            return fprintf(stderr, "%s: %s\n", blocks[0], failure), 1;
        for (Bits i = 0; i < block_count; ++i) free(blocks[i]);
    }
}
