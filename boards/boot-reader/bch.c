/*
 * A page that passes its CRC never comes here. Every tag of a scan does. Without LOGFS_BOOT_TABLES, two of the three
 * steps are done in a way that takes a kilobyte less of code.
 */
#include "bch.h"
#if LOGFS_BOOT_LAYOUT == LOGFS_BOOT_LARGE_PAGE

/*
 * A binary polynomial is an array of words, the lowest first. A remainder is shifted up so that its highest term
 * is the top bit of its last word, and so is the generator, which thereby loses its leading one.
 */
#define WORDS (MOST_STRENGTH * FIELD_BITS / 32 + 1)
/* For each of the four bytes of a word, 256 remainders. */
#define TABLE_ROWS 1024u

static uint32_t words_of(const struct logfs_boot_bch *code) { return code->strength * FIELD_BITS / 32 + 1; }

static bool has_remainders(const struct logfs_boot_bch *code) {
  return WITH_TABLES && code->remainder_words >= TABLE_ROWS * words_of(code);
}

#ifdef LOGFS_BOOT_TABLES
void logfs_bch_take_tables(struct logfs_boot_bch *code, uint32_t *tables, uint32_t words) {
  if (words < FIELD_TABLE_WORDS) return;
  code->field = (uint16_t *)(void *)tables;
  code->remainders = tables + FIELD_TABLE_WORDS;
  code->remainder_words = words - FIELD_TABLE_WORDS;
  logfs_fill_field_table(code->field);
}
#endif

/* The least binary polynomials that have alpha, alpha^3, alpha^5 and so on as roots. The generator is their product. */
static const uint16_t minimal_polynomials[MOST_STRENGTH] = {
    0x201b, 0x26b1, 0x2993, 0x274f, 0x31e1, 0x23a3, 0x3079, 0x22bf, 0x2fff, 0x3a29, 0x39d3, 0x3827,
    0x355d, 0x3315, 0x3f45, 0x3d4d, 0x2c3f, 0x3bbb, 0x219d, 0x37f3, 0x2be5, 0x3d7d, 0x2dab, 0x225b};

/* Multiplies by x^bits, modulo the generator. */
static void shift(const struct logfs_boot_bch *code, uint32_t *remainder, uint32_t bits) {
  const uint32_t words = words_of(code);
  while (bits--) {
    const uint32_t overflow = 0 - (remainder[words - 1] >> 31);
    uint32_t carry = 0;
    for (uint32_t i = 0; i < words; i++) {
      const uint32_t word = remainder[i];
      remainder[i] = (word << 1 | carry) ^ (code->generator[i] & overflow);
      carry = word >> 31;
    }
  }
}

/* A row is what its byte leaves once the word that has it is shifted out. Division is linear, so rows add up. */
static void fill_remainders(struct logfs_boot_bch *code) {
  const uint32_t words = words_of(code);
  uint32_t of_bit[WORDS];
  logfs_copy((uint8_t *)of_bit, (const uint8_t *)code->generator, sizeof of_bit);
  for (uint32_t *rows = code->remainders; rows < code->remainders + TABLE_ROWS * words; rows += 256 * words) {
    logfs_fill((uint8_t *)rows, 0, 4 * words);
    for (uint32_t known = words; known < 256 * words; known *= 2, shift(code, of_bit, 1)) {
      for (uint32_t row = 0; row < known; row += words) {
        for (uint32_t i = 0; i < words; i++) rows[known + row + i] = rows[row + i] ^ of_bit[i];
      }
    }
  }
}

static void prepare(struct logfs_boot_bch *code, uint32_t strength) {
  uint32_t *generator = code->generator;
  code->strength = strength;
  logfs_fill((uint8_t *)generator, 0, sizeof code->generator);
  generator[0] = 1u << (32 - strength * FIELD_BITS % 32);
  for (uint32_t index = 0; index < strength; index++) {
    const uint32_t factor = minimal_polynomials[index];
    /* From the top down, so that a word is replaced only once nothing needs it. The factor's x^0 is always 1. */
    for (uint32_t i = words_of(code); i-- > 0;) {
      const uint32_t word = generator[i], below = i > 0 ? generator[i - 1] : 0;
      for (int by = 1; by <= FIELD_BITS; by++) {
        if (factor >> by & 1) generator[i] ^= word << by | below >> (32 - by);
      }
    }
  }
  if (has_remainders(code)) fill_remainders(code);
}

static void take_words(const struct logfs_boot_bch *code, uint32_t *remainder, const volatile uint8_t *bytes,
                       const volatile uint8_t *end) {
  const uint32_t words = words_of(code), *table = code->remainders;
  for (; bytes != end; bytes += 4) {
    const uint32_t top = ~remainder[words - 1];
    const uint32_t *first = table + (768 + (top >> 24 ^ bytes[0])) * words;
    const uint32_t *second = table + (512 + ((top >> 16 & 0xff) ^ bytes[1])) * words;
    const uint32_t *third = table + (256 + ((top >> 8 & 0xff) ^ bytes[2])) * words;
    const uint32_t *fourth = table + ((top & 0xff) ^ bytes[3]) * words;
    for (uint32_t i = words - 1; i > 0; i--) {
      remainder[i] = remainder[i - 1] ^ first[i] ^ second[i] ^ third[i] ^ fourth[i];
    }
    remainder[0] = first[0] ^ second[0] ^ third[0] ^ fourth[0];
  }
}

/* What the generator leaves of the message, shifted up past its parity. For a codeword that is the parity. */
static void divide(const struct logfs_boot_bch *code, uint32_t *remainder, const volatile uint8_t *message,
                   uint32_t length) {
  const volatile uint8_t *end = message + length, *tail = has_remainders(code) ? end - length % 4 : message;
  logfs_fill((uint8_t *)remainder, 0, 4 * words_of(code));
  take_words(code, remainder, message, tail);
  for (; tail != end; tail++) {
    remainder[words_of(code) - 1] ^= ~(uint32_t)*tail << 24;
    shift(code, remainder, 8);
  }
}

/* A remainder's value at alpha^power. Its lowest `padding` bits are no part of it. */
static uint32_t evaluate(const struct logfs_boot_bch *code, const uint32_t *remainder, uint32_t padding,
                         uint32_t power) {
  uint32_t value = 0;
  if (WITH_TABLES && code->field) {
    for (uint32_t i = 0; i < words_of(code); i++) {
      for (uint32_t word = remainder[i], exponent = (32 * i - padding) * power; word != 0; word >>= 1) {
        if (word & 1) value ^= code->field[exponent % FIELD_SIZE + exponent / FIELD_SIZE];
        exponent += power;
      }
    }
    return value;
  }
  for (uint32_t bit = 32 * words_of(code); bit-- > padding;) {
    value = logfs_times_alpha(value, power) ^ (remainder[bit / 32] >> bit % 32 & 1);
  }
  return value;
}

/* The codeword's values at the first t odd powers of alpha. Returns false if all are zero, and so nothing is wrong. */
static bool find_syndromes(const struct logfs_boot_bch *code, const uint8_t *message, uint32_t length,
                           const volatile uint8_t *parity, uint16_t *syndromes) {
  const uint32_t words = words_of(code), padding = 32 * words - code->strength * FIELD_BITS;
  uint32_t remainder[WORDS], any = 0;
  divide(code, remainder, message, length);
  for (uint32_t i = 0; i < bch_bytes(code->strength); i++) {
    remainder[words - 1 - i / 4] ^= ~(uint32_t)parity[i] << 24 >> 8 * (i % 4);
  }
  remainder[0] = remainder[0] >> padding << padding;
  for (uint32_t i = 0; i < words; i++) any |= remainder[i];
  for (uint32_t i = 0; any != 0 && i < code->strength; i++) {
    syndromes[i] = (uint16_t)evaluate(code, remainder, padding, 2 * i + 1);
  }
  return any != 0;
}

/* Over GF(2), the value at alpha^2n is the square of that at alpha^n. */
static uint32_t syndrome_at(const uint16_t *field, const uint16_t *syndromes, uint32_t power) {
  uint32_t odd = power;
  while (odd % 2 == 0) odd /= 2;
  uint32_t value = syndromes[odd / 2];
  for (; odd < power; odd *= 2) value = logfs_multiply(field, value, value);
  return value;
}

/* Berlekamp-Massey without division. Returns the number of errors, or more than the strength if there are too many. */
static uint32_t find_locator(const struct logfs_boot_bch *code, const uint16_t *syndromes, volatile uint16_t *locator) {
  const uint16_t *field = WITH_TABLES ? code->field : 0;
  const uint32_t strength = code->strength;
  /* The locator before its last growth, times x for each step since, and its discrepancy then. */
  volatile uint16_t earlier[MOST_STRENGTH + 1];
  uint32_t earlier_discrepancy = 1, errors = 0;
  for (uint32_t i = 0; i <= strength; i++) locator[i] = earlier[i] = i == 0;
  for (uint32_t step = 0; step < 2 * strength; step++) {
    uint32_t discrepancy = 0;
    /* In a binary code, every second step has none. */
    for (uint32_t i = 0; step % 2 == 0 && i <= errors; i++) {
      discrepancy ^= logfs_multiply(field, locator[i], syndrome_at(field, syndromes, step + 1 - i));
    }
    const bool grows = discrepancy != 0 && 2 * errors <= step;
    for (uint32_t i = strength + 1; i-- > 0;) {
      const uint16_t term = locator[i], shifted = i > 0 ? earlier[i - 1] : 0;
      earlier[i] = grows ? term : shifted;
      if (discrepancy == 0) continue;
      const uint32_t scaled = logfs_multiply(field, earlier_discrepancy, term);
      locator[i] = (uint16_t)(scaled ^ logfs_multiply(field, discrepancy, shifted));
    }
    if (!grows) continue;
    earlier_discrepancy = discrepancy;
    errors = step + 1 - errors;
    if (errors > strength) break;
  }
  return errors;
}

/* The locator's terms in reverse have a root for each error: alpha to the power of its distance from the end. */
static bool find_positions(const uint16_t *field, const volatile uint16_t *locator, uint32_t errors, uint32_t bits,
                           uint16_t *positions) {
  for (uint32_t i = 0; i <= errors; i++) positions[i] = locator[errors - i];
  if (!logfs_find_roots(field, positions, errors)) return false;
  for (uint32_t i = 0; i < errors; i++) {
    const uint32_t from_end = logfs_logarithm(field, positions[i], bits);
    if (from_end >= bits) return false;
    positions[i] = (uint16_t)(bits - 1 - from_end);
    for (uint32_t other = 0; other < i; other++) {
      if (positions[other] == positions[i]) return false;
    }
  }
  return true;
}

/*
 * As `find_syndromes`, but with no generator. At a root of a minimal polynomial, the codeword has the same value as
 * what that polynomial leaves of it.
 */
static bool sum_syndromes(uint32_t strength, const uint8_t *message, uint32_t length, const uint8_t *parity,
                          uint16_t *syndromes) {
  enum { BELOW = 32 - FIELD_BITS };
  uint32_t any = 0;
  for (uint32_t i = 0; i < strength; i++) {
    /* The rest is at the top of the word, and each byte is shifted in from below it. */
    const uint32_t divisor = (uint32_t)minimal_polynomials[i] << BELOW;
    const uint8_t *next = message;
    uint32_t rest = 0, value = 0;
    for (uint32_t bit = 0; bit < 8 * length + strength * FIELD_BITS; bit++) {
      if (bit % 8 == 0) {
        if (bit == 8 * length) next = parity;
        rest |= (*next++ ^ 0xffu) << (BELOW - 8);
      }
      rest = rest << 1 ^ (rest >> 31) * divisor;
    }
    for (int term = 0; term < FIELD_BITS; term++, rest <<= 1) value = logfs_times_alpha(value, 2 * i + 1) ^ rest >> 31;
    any |= syndromes[i] = (uint16_t)value;
  }
  return any != 0;
}

/* As `find_positions`, but by trying each one, from the end. It spoils the locator. */
static bool try_positions(volatile uint16_t *locator, uint32_t errors, uint32_t bits, uint16_t *positions) {
  uint32_t found = 0;
  while (found < errors && bits-- > 0) {
    uint32_t sum = 0;
    for (uint32_t i = 0; i <= errors; i++) {
      sum ^= locator[i];
      locator[i] = (uint16_t)logfs_times_alpha(locator[i], errors - i);
    }
    if (sum == 0) positions[found++] = (uint16_t)bits;
  }
  return found == errors;
}

int logfs_bch_correct(struct logfs_boot_bch *code, uint32_t strength, uint8_t *message, uint32_t length,
                      const uint8_t *parity) {
  uint16_t syndromes[MOST_STRENGTH + 1], locator[MOST_STRENGTH + 1];
  if (WITH_TABLES && code->strength != strength) prepare(code, strength);
  code->strength = strength;
  const bool has_errors = WITH_TABLES ? find_syndromes(code, message, length, parity, syndromes)
                                      : sum_syndromes(strength, message, length, parity, syndromes);
  if (!has_errors) return 0;
  const uint32_t errors = find_locator(code, syndromes, locator);
  if (errors > strength) return UNCORRECTABLE;
  /* The syndromes have done their work, and the stack is small. */
  uint16_t *positions = syndromes;
  const uint32_t bits = 8 * length + strength * FIELD_BITS;
  const bool found = WITH_TABLES ? find_positions(code->field, locator, errors, bits, positions)
                                 : try_positions(locator, errors, bits, positions);
  if (!found) return UNCORRECTABLE;
  for (uint32_t i = 0; i < errors; i++) {
    if (positions[i] < 8 * length) message[positions[i] / 8] ^= (uint8_t)(0x80 >> positions[i] % 8);
  }
  return (int)errors;
}

#endif
