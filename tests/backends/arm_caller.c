// Calls a kernel's `run` again and again, on arrays that come from standard input.
//
// A request is the number of arrays, and then the size and the bytes of each. The first array is
// the kernel's memory. The reply is the bytes of each array, as the kernel left them.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

void run(void *memory, void **arrays, int32_t thread);

int main(void) {
    uint64_t count;
    while (fread(&count, sizeof count, 1, stdin) == 1) {
        void *arrays[count];
        uint64_t sizes[count];
        for (uint64_t i = 0; i < count; i++) {
            if (fread(&sizes[i], sizeof sizes[i], 1, stdin) != 1) return 1;
            if (posix_memalign(&arrays[i], 64, sizes[i] + 1)) return 1;
            if (fread(arrays[i], 1, sizes[i], stdin) != sizes[i]) return 1;
        }
        run(arrays[0], arrays + 1, 0);
        for (uint64_t i = 0; i < count; i++) {
            fwrite(arrays[i], 1, sizes[i], stdout);
            free(arrays[i]);
        }
        fflush(stdout);
    }
    return 0;
}
