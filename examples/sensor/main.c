/* The encoder as a command: integer samples on standard input, packed bits on standard output. */

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "onebit_encoder.h"

#define MAX_SIZE 65536

static int32_t samples[MAX_SIZE];
static uint8_t packed[ONEBIT_PACKED_SIZE(MAX_SIZE)];

static void fail(const char *message)
{
    fprintf(stderr, "%s\n", message);
    exit(EXIT_FAILURE);
}

static uint64_t argument(const char *name, const char *text, uint64_t least, uint64_t most)
{
    char *end;
    errno = 0;
    const uintmax_t value = strtoumax(text, &end, 10);
    if (end == text || *end || errno || strchr(text, '-') || value < least || value > most) {
        fprintf(stderr, "%s must be an integer from %" PRIu64 " to %" PRIu64 ", not '%s'.\n", name,
                least, most, text);
        exit(EXIT_FAILURE);
    }
    return value;
}

static void read_samples(uint32_t columns)
{
    char word[32], *end;
    uint32_t got = 0;
    for (; scanf("%31s", word) == 1; got++) {
        const intmax_t value = strtoimax(word, &end, 10);
        if (*end || strlen(word) == 31 || value < INT32_MIN || value > INT32_MAX) {
            fprintf(stderr, "Sample %" PRIu32 " is '%s', not a 32-bit integer.\n", got, word);
            exit(EXIT_FAILURE);
        }
        if (got < columns) {
            samples[got] = (int32_t)value;
        }
    }
    if (got != columns) {
        fprintf(stderr, "Got %" PRIu32 " samples, but COLUMNS is %" PRIu32 ".\n", got, columns);
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    if (argc != 5 && argc != 7) {
        fail("Usage: encode ROWS COLUMNS SEED DITHER [OFFSET COUNT] < samples > bits");
    }
    onebit_matrix matrix;
    matrix.rows = (uint32_t)argument("ROWS", argv[1], 1, MAX_SIZE);
    matrix.columns = (uint32_t)argument("COLUMNS", argv[2], 1, MAX_SIZE);
    matrix.seed = argument("SEED", argv[3], 0, UINT64_MAX);
    matrix.dither = (uint32_t)argument("DITHER", argv[4], 0, ONEBIT_MAX_DITHER);
    uint32_t offset = 0, count = matrix.rows;
    if (argc == 7) {
        offset = (uint32_t)argument("OFFSET", argv[5], 0, matrix.rows - 1);
        count = (uint32_t)argument("COUNT", argv[6], 1, matrix.rows - offset);
    }

    read_samples(matrix.columns);
    if (!onebit_encode(&matrix, samples, offset, count, packed)) {
        fail("The encoder refused these arguments.");
    }
    if (fwrite(packed, ONEBIT_PACKED_SIZE(count), 1, stdout) != 1 || fflush(stdout)) {
        fail("The bits could not be written.");
    }
    return EXIT_SUCCESS;
}
