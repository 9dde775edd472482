/* As in gf.c, a product is the XOR of its nibbles' products, here four of them in two bytes each. */
#include "gf16.h"

#include "gf.h"

#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define GF_X86
#include <immintrin.h>
#endif

enum { POLYNOMIAL = 0x1100B };

/* [byte of the product][nibble of the element][its value], each from the least significant */
typedef uint8_t Maps[2][4][16];

static uint16_t powers[PERIOD + 1], logs[PERIOD + 1];
static Maps maps_of[2][256];           /* for a factor's low byte, and for its high byte */
static uint16_t twiddles[16][2][256];  /* likewise, as they are linear too */
static uint16_t slope_over_step[16];

static int
times(int a, int b)
{
    return a && b ? powers[(logs[a] + logs[b]) % PERIOD] : 0;
}

static int
over(int a, int b)
{
    return a ? powers[(logs[a] + PERIOD - logs[b]) % PERIOD] : 0;
}

static void
build_maps(Maps maps, int factor)
{
    for (int nibble = 0; nibble < 4; nibble++)
        for (int value = 0; value < 16; value++) {
            int product = times(factor, value << 4 * nibble);
            maps[0][nibble][value] = (uint8_t)product;
            maps[1][nibble][value] = (uint8_t)(product >> 8);
        }
}

void
gf16_init(void)
{
    for (int log = 0, element = 1; log < PERIOD; log++) {
        powers[log] = (uint16_t)element;
        logs[element] = (uint16_t)log;
        element = element << 1 ^ (element & 0x8000 ? POLYNOMIAL : 0);
    }
    powers[PERIOD] = 1;
    int vanishing[2][256], slope = 1;
    for (int half = 0; half < 2; half++)
        for (int byte = 0; byte < 256; byte++)
            build_maps(maps_of[half][byte], vanishing[half][byte] = byte << 8 * half);
    for (int level = 0; level < 16; level++) {
        int step = vanishing[level / 8][1 << level % 8];
        slope_over_step[level] = (uint16_t)over(slope, step);
        slope = times(slope, step);
        for (int half = 0; half < 2; half++)
            for (int byte = 0; byte < 256; byte++) {
                int value = vanishing[half][byte];
                twiddles[level][half][byte] = (uint16_t)over(value, step);
                vanishing[half][byte] = times(value, value ^ step);
            }
    }
}

int
gf16_power(int log)
{
    return powers[log];
}

int
gf16_twiddle(int level, int start)
{
    return twiddles[level][0][start & 255] ^ twiddles[level][1][start >> 8];
}

int
gf16_reach(int level, int distance)
{
    return over(slope_over_step[level], gf16_twiddle(level, distance));
}

#ifdef GF_X86
/* One pass for a whole butterfly, which is three times as fast as the portable way below. */
__attribute__((target("avx2"))) static void
mix_avx2(Row *sums, Row *parts, int count, int factor, Mix mix)
{
#define LOAD(at) _mm256_loadu_si256((const void *)(at))
#define STORE(at, value) _mm256_storeu_si256((void *)(at), value)
#define MAP(half, byte, n) _mm_loadu_si128((const void *)maps_of[half][byte][n / 4][n % 4])
    __m256i maps[8], nibble = _mm256_set1_epi8(15);
#pragma GCC unroll 8
    for (int n = 0; n < 8; n++)
        maps[n] = _mm256_broadcastsi128_si256(MAP(0, factor & 255, n) ^ MAP(1, factor >> 8, n));
    for (Row *sum = sums, *part = parts; sum < sums + count; sum++, part++)
        for (int at = 0; at < STRIP; at += 32) {
            __m256i sum_low = LOAD(sum->low + at), sum_high = LOAD(sum->high + at);
            __m256i low = LOAD(part->low + at), high = LOAD(part->high + at);
            if (mix == ADD_BACK_FIRST)
                low ^= sum_low, high ^= sum_high;
            __m256i nibbles[] = {low, _mm256_srli_epi64(low, 4), high, _mm256_srli_epi64(high, 4)};
#pragma GCC unroll 4
            for (int n = 0; n < 4; n++) {
                sum_low ^= _mm256_shuffle_epi8(maps[n], nibbles[n] & nibble);
                sum_high ^= _mm256_shuffle_epi8(maps[4 + n], nibbles[n] & nibble);
            }
            STORE(sum->low + at, sum_low), STORE(sum->high + at, sum_high);
            if (mix == ADD_BACK_AFTER)
                low ^= sum_low, high ^= sum_high;
            if (mix != ADD_ONLY)
                STORE(part->low + at, low), STORE(part->high + at, high);
        }
}
#endif

static void
add_row(Row *restrict sum, const Row *restrict part)
{
    for (int at = 0; at < STRIP; at++)
        sum->high[at] ^= part->high[at], sum->low[at] ^= part->low[at];
}

void
gf16_mix(Row *sums, Row *parts, int count, int factor, Mix mix)
{
#ifdef GF_X86
    if (gf_has_avx2()) {
        mix_avx2(sums, parts, count, factor, mix);
        return;
    }
#endif
    Maps maps;
    for (int byte = 0; byte < 2; byte++)
        for (int n = 0; n < 4; n++)
            for (int value = 0; value < 16; value++)
                maps[byte][n][value] = maps_of[0][factor & 255][byte][n][value]
                                       ^ maps_of[1][factor >> 8][byte][n][value];
    for (Row *sum = sums, *part = parts; sum < sums + count; sum++, part++) {
        if (mix == ADD_BACK_FIRST)
            add_row(part, sum);
        for (int byte = 0; byte < 2; byte++) {
            uint8_t *plane = byte ? sum->high : sum->low;
            gf_add_mapped(plane, part->low, STRIP, maps[byte][0], maps[byte][1]);
            gf_add_mapped(plane, part->high, STRIP, maps[byte][2], maps[byte][3]);
        }
        if (mix == ADD_BACK_AFTER)
            add_row(part, sum);
    }
}

/* Modulo PERIOD, where PERIOD itself stands for 0 too. */
static uint16_t
fold(uint32_t value)
{
    value = (value & PERIOD) + (value >> 16);
    return (uint16_t)(value + (value >> 16));
}

static void
walsh(uint16_t *values, int count)
{
    for (int half = 1; half < count; half *= 2)
        for (int start = 0; start < count; start += 2 * half)
            for (uint16_t *at = values + start; at < values + start + half; at++) {
                uint32_t a = at[0], b = at[half];
                at[0] = fold(a + b), at[half] = fold(a + PERIOD - b);
            }
}

void
gf16_convolve_logs(uint16_t *values, uint16_t *scratch, int count)
{
    memcpy(scratch, logs, (size_t)count * sizeof *logs);
    walsh(scratch, count);
    walsh(values, count);
    uint32_t inverse = (PERIOD + 1u) / (uint32_t)count; /* of the count, which two transforms add */
    for (int i = 0; i < count; i++)
        values[i] = fold(fold((uint32_t)values[i] * scratch[i]) * inverse);
    walsh(values, count);
}
