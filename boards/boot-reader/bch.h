/* Binary BCH codes over GF(2^13), top bit first, with all bits inverted so that erased flash is a codeword. */
#ifndef LOGFS_BOOT_BCH_H
#define LOGFS_BOOT_BCH_H

#include "pages.h"

enum { FIELD_BITS = 13, FIELD_SIZE = 1 << FIELD_BITS, MOST_STRENGTH = 24 };

static inline uint32_t bch_bytes(uint32_t strength) { return (strength * FIELD_BITS + 7) / 8; }

/* bch.c */

/* Fills as many tables as it has room for. */
void logfs_bch_take_tables(struct logfs_boot_bch *code, uint32_t *tables, uint32_t words);
/*
 * Mends up to `strength` bits in place, and returns their number. With more, it changes nothing and returns
 * UNCORRECTABLE, or rarely miscorrects.
 */
int logfs_bch_correct(struct logfs_boot_bch *code, uint32_t strength, uint8_t *message, uint32_t length,
                      const uint8_t *parity);

/* field.c. `field` is null, or the powers of alpha and then their logarithms. Without it, all is done by shifts. */

enum { FIELD_TABLE_WORDS = FIELD_SIZE };
void logfs_fill_field_table(volatile uint16_t *field);
uint32_t logfs_times_alpha(uint32_t element, uint32_t power);
uint32_t logfs_multiply(const uint16_t *field, uint32_t a, uint32_t b);
/* The power of alpha that gives `element`, or `limit` or more if no lower one does. */
uint32_t logfs_logarithm(const uint16_t *field, uint32_t element, uint32_t limit);
/* Replaces the low `degree` coefficients with the roots. Returns false unless there are that many. */
bool logfs_find_roots(const uint16_t *field, uint16_t *polynomial, uint32_t degree);

#endif
