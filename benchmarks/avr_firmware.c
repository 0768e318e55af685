/* Encodes one measurement on an AVR, and prints the cycles taken and the bytes over its UART.
 * avr.py supplies measurement.h.
 */

#include <avr/interrupt.h>
#include <avr/sleep.h>

#include "measurement.h"
#include "onebit_encoder.h"

static const onebit_matrix matrix = {SEED, ROWS, COLUMNS, DITHER};
static const int32_t samples[COLUMNS] = {SAMPLES};
static uint8_t packed[ONEBIT_PACKED_SIZE(COUNT)];
static volatile uint32_t overflows;

ISR(TIMER1_OVF_vect) { overflows++; }

/* Timer 1 counts every cycle, in 16 bits. Read again if it overflowed in between. */
static uint64_t cycles(void)
{
    uint32_t high;
    uint16_t low;
    do {
        high = overflows;
        low = TCNT1;
    } while (high != overflows);
    return (uint64_t)high << 16 | low;
}

static void put(char letter)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)letter;
}

static void report(char label, uint64_t value)
{
    put(label);
    put('=');
    for (int shift = 60; shift >= 0; shift -= 4) {
        put("0123456789abcdef"[value >> shift & 15]);
    }
    put('\n');
}

static bool encode(void)
{
#if HADAMARD
    static int64_t workspace[ONEBIT_HADAMARD_LENGTH(COLUMNS)];
    return onebit_encode_hadamard(&matrix, samples, THRESHOLDS, OFFSET, COUNT, packed, workspace,
                                  sizeof workspace / sizeof *workspace);
#else
    return onebit_encode_rademacher(&matrix, samples, THRESHOLDS, OFFSET, COUNT, packed);
#endif
}

int main(void)
{
    UCSR0B = _BV(TXEN0);
    TIMSK1 = _BV(TOIE1);
    TCCR1B = _BV(CS10);
    sei();

    const uint64_t before_delay = cycles();
    __builtin_avr_delay_cycles(KNOWN_DELAY);
    const uint64_t started = cycles();
    const bool encoded = encode();
    const uint64_t ended = cycles();

    report('D', started - before_delay);
    report('C', ended - started);
    for (size_t i = 0; encoded && i < sizeof packed; i++) {
        report('B', packed[i]);
    }
    /* The simulator ends when nothing could wake the processor. */
    cli();
    sleep_mode();
}
