/* Precompiled. DPDK's headers include this one, and it takes longer than most of our files. */
#ifdef __x86_64__
#include <x86intrin.h>
#endif
