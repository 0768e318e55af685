#include "onebit_encoder.h"

/* Output `number`, counted from 0. Any one can be had without those before it. */
static uint64_t splitmix64(uint64_t seed, uint64_t number)
{
    uint64_t z = seed + (number + 1) * UINT64_C(0x9E3779B97F4A7C15);
    z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
    return z ^ (z >> 31);
}

/* Fewer than 2^32 terms of at most 2^31 each cannot overflow. */
static int64_t row_sum(const onebit_matrix *matrix, const int32_t *samples, uint32_t row)
{
    const uint64_t first = (uint64_t)row * matrix->columns;
    int64_t sum = 0;
    for (uint32_t column = 0; column < matrix->columns; column++) {
        const int64_t sample = samples[column];
        sum += splitmix64(matrix->seed, first + column) >> 63 ? sample : -sample;
    }
    return sum;
}

/* Rounded down, which changes no bit: an integer exceeds t exactly when it exceeds floor(t). */
static int64_t threshold(const onebit_matrix *matrix, uint32_t row)
{
    const uint64_t number = (uint64_t)matrix->rows * matrix->columns + row;
    const uint64_t draw = splitmix64(matrix->seed, number) >> 40;
    return (int64_t)((matrix->dither * draw) >> 23) - (int64_t)matrix->dither;
}

bool onebit_encode(const onebit_matrix *matrix, const int32_t *samples, uint32_t offset,
                   uint32_t count, uint8_t *packed)
{
    if (count == 0 || matrix->columns == 0 || (uint64_t)offset + count > matrix->rows ||
        matrix->dither > ONEBIT_MAX_DITHER) {
        return false;
    }
    for (uint32_t bit = 0; bit < count; bit++) {
        if (bit % 8 == 0) {
            packed[bit / 8] = 0;
        }
        /* Strictly above, because sign(0) is -1. */
        if (row_sum(matrix, samples, offset + bit) > threshold(matrix, offset + bit)) {
            packed[bit / 8] |= (uint8_t)(0x80u >> (bit % 8));
        }
    }
    return true;
}
