#include "vector.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "lane_math.h"

#if defined(__GNUC__) && !defined(__clang__)
/* Without this, GCC unrolls the lanes and then vectorises the wrong loop. */
#define EACH_OF(n, i) _Pragma("GCC unroll 1") for (int i = 0; i < n; i++)
#else
#define EACH_OF(n, i) for (int i = 0; i < n; i++)
#endif
#define EACH_LANE(i) EACH_OF(MH_LANES, i)

#define NAMED(name) portable_##name
#define TARGET
#define LABEL "portable"
#include "vector_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define HAS_WIDE_LOOPS

#define NAMED(name) avx2_##name
#define TARGET __attribute__((target("avx2,fma")))
#define LABEL "avx2"
#include "vector_loops.h"

#define NAMED(name) avx512_##name
/* 512-bit registers lower the clock of some processors, which slows the user's density too. */
#ifdef __clang__
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vl,tune=skylake-avx512")))
#else
#define TARGET __attribute__((target("avx2,fma,avx512f,avx512vl,prefer-vector-width=256")))
#endif
#define LABEL "avx512"
#include "vector_loops.h"
#endif

mh_vector_loops mh_vector;

void mh_vector_init(void) {
    const char *forced = getenv("MODEHOP_PORTABLE");
    mh_vector = portable_loops;
    if (forced && *forced && *forced != '0') return;
#ifdef HAS_WIDE_LOOPS
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return;
    int widest = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
    mh_vector = widest ? avx512_loops : avx2_loops;
#endif
}
