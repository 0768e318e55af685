/* The encoder as a command: integer samples on standard input, packed bits on standard output. */

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "onebit_encoder.h"

#define MAX_SIZE ONEBIT_MAX_HADAMARD_COLUMNS

static const char usage[] = "Usage: encode [--hadamard] [--thresholds FILE] [--packet FRAME] "
                            "ROWS COLUMNS SEED DITHER [OFFSET COUNT] < samples > bits";

static int32_t samples[MAX_SIZE];
static int64_t thresholds[MAX_SIZE], workspace[MAX_SIZE];
static uint8_t packed[ONEBIT_PACKED_SIZE(MAX_SIZE)], packet[sizeof packed + ONEBIT_MAX_HEADER_SIZE];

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

/* The floor of a number, or the nearest end of the 64-bit range, which no sum reaches. */
static int64_t table_entry(double scaled)
{
    if (scaled >= 0x1p63 || scaled <= -0x1p63) {
        return scaled > 0 ? INT64_MAX : INT64_MIN;
    }
    const int64_t whole = (int64_t)scaled;
    return whole - ((double)whole > scaled);
}

/* The file holds real thresholds, as the service has them, for the encoded rows only. */
static void read_thresholds(const char *path, uint32_t count, uint32_t divisor)
{
    FILE *file = fopen(path, "r");
    if (!file) {
        fprintf(stderr, "The thresholds '%s' cannot be read: %s.\n", path, strerror(errno));
        exit(EXIT_FAILURE);
    }
    char word[64], *end;
    uint32_t got = 0;
    for (; fscanf(file, "%63s", word) == 1; got++) {
        const double value = strtod(word, &end);
        if (*end || strlen(word) == 63 || !isfinite(value)) {
            fprintf(stderr, "Threshold %" PRIu32 " is '%s', not a finite number.\n", got, word);
            exit(EXIT_FAILURE);
        }
        if (got < count) {
            thresholds[got] = table_entry(value * divisor);
        }
    }
    fclose(file);
    if (got != count) {
        fprintf(stderr, "Got %" PRIu32 " thresholds for %" PRIu32 " rows.\n", got, count);
        exit(EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    bool hadamard = false;
    const char *thresholds_path = NULL, *frame_text = NULL;
    for (; argc > 2 && strncmp(argv[1], "--", 2) == 0; argc--, argv++) {
        if (strcmp(argv[1], "--hadamard") == 0) {
            hadamard = true;
        } else if (strcmp(argv[1], "--thresholds") == 0) {
            thresholds_path = argv[2];
            argc--, argv++;
        } else if (strcmp(argv[1], "--packet") == 0) {
            frame_text = argv[2];
            argc--, argv++;
        } else {
            fail(usage);
        }
    }
    if (argc != 5 && argc != 7) {
        fail(usage);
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
    const int64_t *table = NULL;
    if (thresholds_path) {
        const uint32_t divisor = hadamard ? onebit_hadamard_divisor(matrix.columns) : 1;
        read_thresholds(thresholds_path, count, divisor);
        table = thresholds;
    }
    const bool encoded =
        hadamard ? onebit_encode_hadamard(&matrix, samples, table, offset, count, packed,
                                          workspace, MAX_SIZE)
                 : onebit_encode_rademacher(&matrix, samples, table, offset, count, packed);
    if (!encoded) {
        fail("The encoder refused these arguments.");
    }
    size_t size = ONEBIT_PACKED_SIZE(count);
    if (frame_text) {
        const uint64_t frame = argument("FRAME", frame_text, 0, (UINT64_C(1) << 53) - 1);
        size = onebit_write_packet(frame, offset, count, packed, packet, sizeof packet);
    }
    if (fwrite(frame_text ? packet : packed, size, 1, stdout) != 1 || fflush(stdout)) {
        fail("The bits could not be written.");
    }
    return EXIT_SUCCESS;
}
