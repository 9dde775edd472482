/* Multiplying by a constant is linear, so a byte's product is the XOR of its two nibbles' products.
 * One byte shuffle looks up 16 or 32 of those at once (Plank, Greenan and Miller, FAST 2013). */
#include "gf.h"

#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define GF_X86
#include <immintrin.h>
#elif defined(__aarch64__)
#define GF_NEON
#include <arm_neon.h>
#endif

/* A kernel handles whole vectors, and returns how many bytes that was. */
typedef size_t Kernel(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low,
                      const uint8_t *high);

#ifdef GF_X86
__attribute__((target("avx2"))) static size_t
avx2(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low, const uint8_t *high)
{
    __m256i lows = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)low));
    __m256i highs = _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)high));
    __m256i nibble = _mm256_set1_epi8(15);
    size_t at = 0;
    for (; at + 32 <= size; at += 32) {
        __m256i bytes = _mm256_loadu_si256((const void *)(part + at));
        __m256i product = _mm256_shuffle_epi8(lows, bytes & nibble)
                          ^ _mm256_shuffle_epi8(highs, _mm256_srli_epi64(bytes, 4) & nibble);
        __m256i before = _mm256_loadu_si256((const void *)(sum + at));
        _mm256_storeu_si256((void *)(sum + at), before ^ product);
    }
    return at;
}

__attribute__((target("ssse3"))) static size_t
ssse3(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low, const uint8_t *high)
{
    __m128i lows = _mm_loadu_si128((const void *)low), highs = _mm_loadu_si128((const void *)high);
    __m128i nibble = _mm_set1_epi8(15);
    size_t at = 0;
    for (; at + 16 <= size; at += 16) {
        __m128i bytes = _mm_loadu_si128((const void *)(part + at));
        __m128i product = _mm_shuffle_epi8(lows, bytes & nibble)
                          ^ _mm_shuffle_epi8(highs, _mm_srli_epi64(bytes, 4) & nibble);
        _mm_storeu_si128((void *)(sum + at), _mm_loadu_si128((const void *)(sum + at)) ^ product);
    }
    return at;
}
#endif

#ifdef GF_NEON
static size_t
neon(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low, const uint8_t *high)
{
    uint8x16_t lows = vld1q_u8(low), highs = vld1q_u8(high), nibble = vdupq_n_u8(15);
    size_t at = 0;
    for (; at + 16 <= size; at += 16) {
        uint8x16_t bytes = vld1q_u8(part + at);
        uint8x16_t product = veorq_u8(vqtbl1q_u8(lows, vandq_u8(bytes, nibble)),
                                      vqtbl1q_u8(highs, vshrq_n_u8(bytes, 4)));
        vst1q_u8(sum + at, veorq_u8(vld1q_u8(sum + at), product));
    }
    return at;
}
#endif

/* What this processor can run, widest last. */
static struct {
    const char *name;
    Kernel *kernel;
} paths[3] = {{"scalar", NULL}};
static int path_count = 1, chosen;

static void
offer(const char *name, Kernel *kernel)
{
    chosen = path_count++;
    paths[chosen].name = name;
    paths[chosen].kernel = kernel;
}

static Field fields[4];

static void
build(Field *field, int bits, int polynomial)
{
    int order = field->order = 1 << bits;
    for (int a = 0; a < order; a++) {
        uint8_t *row = field->times[a];
        int product = a;
        for (int bit = 0; bit < 8; bit++) {
            int place = bit % bits; /* within its symbol */
            product = place ? product << 1 : a;
            product ^= product & order ? polynomial : 0;
            for (int lower = 0; lower < 1 << bit; lower++)
                row[1 << bit | lower] = row[lower] ^ (uint8_t)(product << (bit - place));
        }
        for (int n = 0; n < 16; n++)
            field->high[a][n] = row[n << 4];
        if (a)
            field->inverse[a] = (uint8_t)((uint8_t *)memchr(row, 1, (size_t)order) - row);
    }
}

void
gf_init(void)
{
    static const int polynomials[] = {0x3, 0x7, 0x13, 0x11D};
    static uint8_t times[2 + 4 + 16 + 256][256], high[2 + 4 + 16 + 256][16];
    if (fields[0].order)
        return;
    for (int i = 0, used = 0; i < 4; used += fields[i++].order) {
        fields[i].times = times + used;
        fields[i].high = high + used;
        build(&fields[i], 1 << i, polynomials[i]);
    }
#ifdef GF_X86
    if (__builtin_cpu_supports("ssse3"))
        offer("SSSE3", ssse3);
    if (__builtin_cpu_supports("avx2"))
        offer("AVX2", avx2);
#elif defined(GF_NEON)
    offer("NEON", neon);
#else
    (void)offer;
#endif
}

const Field *
gf_field(long order)
{
    for (int i = 0; i < 4; i++)
        if (fields[i].order == order)
            return &fields[i];
    return NULL;
}

void
gf_add_scaled(const Field *field, uint8_t *sum, const uint8_t *part, int coefficient, size_t size)
{
    const uint8_t *times = field->times[coefficient];
    Kernel *kernel = paths[chosen].kernel;
    size_t at = kernel ? kernel(sum, part, size, times, field->high[coefficient]) : 0;
    for (; at < size; at++)
        sum[at] ^= times[part[at]];
}

void
gf_add_mapped(uint8_t *sum, const uint8_t *part, size_t size, const uint8_t *low,
              const uint8_t *high)
{
    Kernel *kernel = paths[chosen].kernel;
    for (size_t at = kernel ? kernel(sum, part, size, low, high) : 0; at < size; at++)
        sum[at] ^= low[part[at] & 15] ^ high[part[at] >> 4];
}

int
gf_has_avx2(void)
{
#ifdef GF_X86
    return paths[chosen].kernel == avx2;
#else
    return 0;
#endif
}

const char *
gf_vectors(const char *name)
{
    for (int i = 0; name && i < path_count; i++)
        if (!strcmp(paths[i].name, name))
            chosen = i;
    return name && strcmp(paths[chosen].name, name) ? NULL : paths[chosen].name;
}
