/* Samples to packed sign bits, for a `rademacher` matrix. docs/gateways.md defines the bits.
 *
 * C99 with integers only: no heap, no stored matrix, no state and no library calls.
 */
#ifndef ONEBIT_ENCODER_H
#define ONEBIT_ENCODER_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Up to this width the service's floating-point thresholds are exact, so the two sides agree. */
#define ONEBIT_MAX_DITHER (UINT32_C(1) << 30)

/* The bytes that `count` bits take. */
#define ONEBIT_PACKED_SIZE(count) ((count) / 8 + ((count) % 8 != 0))

/* The same four numbers as in `generate` when the matrix was registered. */
typedef struct {
    uint64_t seed;
    uint32_t rows;
    uint32_t columns;
    uint32_t dither; /* In the units of the samples. 0 for a matrix without dither. */
} onebit_matrix;

/* Encode the `count` rows from `offset` on. For a whole measurement, pass 0 and `rows`.
 *
 * `samples` holds `columns` values. `packed` receives ONEBIT_PACKED_SIZE(count) bytes, with row
 * `offset` in the top bit of the first and zeros after the last row.
 *
 * Returns false and writes nothing if there are no rows or columns to encode, a row is outside
 * the matrix, or the dither is above ONEBIT_MAX_DITHER.
 */
bool onebit_encode(const onebit_matrix *matrix, const int32_t *samples, uint32_t offset,
                   uint32_t count, uint8_t *packed);

#ifdef __cplusplus
}
#endif

#endif
