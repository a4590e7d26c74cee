/*
 * Takes the place of the boot reader's bytes.c and crc.c in the fuzzer. They parse nothing, and under the sanitizers
 * their loops would take nearly all of the time. Each range is still checked, as a whole.
 */
#include <libdeflate.h>
#include <sanitizer/asan_interface.h>
#include <string.h>

#include "pages.h"

static void *checked(const volatile uint8_t *bytes, uint32_t length) {
  const volatile uint8_t *outside = __asan_region_is_poisoned((void *)bytes, length);
  if (outside) (void)*outside;
  return (void *)bytes;
}

bool logfs_read_raw(const struct logfs_boot *boot, uint32_t block, uint32_t page, uint32_t column, uint32_t length,
                    uint8_t *into) {
  if (boot->config->read(boot->config->context, block, page, column, length, into) == 0) return true;
  memset(into, 0, length);
  return false;
}

/* The sanitizer also objects if the two overlap in part. */
void logfs_copy(volatile uint8_t *into, const volatile uint8_t *from, uint32_t length) {
  if (into != from) memcpy((void *)into, (const void *)from, length);
}

void logfs_fill(volatile uint8_t *into, uint8_t byte, uint32_t length) { memset((void *)into, byte, length); }

uint32_t logfs_little_endian(const volatile uint8_t *bytes, uint32_t length) {
  uint32_t value = 0;
  while (length--) value = value << 8 | bytes[length];
  return value;
}

bool logfs_is_erased(const volatile uint8_t *bytes, uint32_t length) {
  const uint8_t *plain = checked(bytes, length);
  return length == 0 || (plain[0] == 0xff && memcmp(plain, plain + 1, length - 1) == 0);
}

void logfs_fill_crc_table(uint32_t *table) { (void)table; }

uint32_t logfs_crc32(const struct logfs_boot *boot, uint32_t crc, const volatile uint8_t *bytes, uint32_t length) {
  (void)boot;
  return libdeflate_crc32(crc, checked(bytes, length), length);
}
