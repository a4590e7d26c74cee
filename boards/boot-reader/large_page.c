/* The large-page layout: every spare area has a tag with a CRC of the page, and BCH codes for the tag and the data. */
#include "bch.h"
#include "versioned.h"
#if LOGFS_BOOT_LAYOUT == LOGFS_BOOT_LARGE_PAGE

/* Offsets in the spare area. The first two bytes are the factory's, and the data's code comes last. */
enum {
  TAG_AT = 2,
  MAGIC_AT = 2,
  VERSION_AND_KIND_AT = 3,
  FEATURES_AT = 4,
  LIFE_AT = 5,
  LABEL_AT = 16,
  FIRST_BLOCK_AT = 18,
  BLOCKS_AT = 20,
  BOOT_BLOCKS_AT = 22,
  LAST_PAGE_AT = 24,
  CRC_AT = 25,
  TAG_CODE_AT = 29,
  TAG_BYTES = TAG_CODE_AT - TAG_AT
};
enum { MAGIC = 0x4c, STEP = 512, STRENGTH_STEP = 4 };

/* The strongest code that the spare area has room for, or 0. */
static uint32_t most_strength(const struct logfs_boot_config *config) {
  uint32_t strength = MOST_STRENGTH;
  while (strength > 0 && TAG_CODE_AT + (1 + config->page_size / STEP) * bch_bytes(strength) > config->spare_size) {
    strength -= STRENGTH_STEP;
  }
  return strength;
}

enum logfs_boot_status logfs_start_layout(struct logfs_boot *boot) {
  const struct logfs_boot_config *config = boot->config;
  const uint32_t size = config->page_size;
  if (size != 2048 && size != 4096 && size != 8192) return LOGFS_BOOT_UNSUPPORTED;
  if (config->pages_per_block < 32 || most_strength(config) == 0) return LOGFS_BOOT_UNSUPPORTED;
  return config->buffer_size < size + config->spare_size ? LOGFS_BOOT_NO_ROOM : LOGFS_BOOT_OK;
}

enum logfs_boot_status logfs_shape_pages(struct logfs_boot *boot) {
  boot->pages = boot->config->pages_per_block;
  boot->page_size = boot->config->page_size;
  return LOGFS_BOOT_OK;
}

static int correct_tag(struct logfs_boot *boot, uint32_t strength, uint8_t *spare) {
  return logfs_bch_correct(&boot->bch, strength, spare + TAG_AT, TAG_BYTES, spare + TAG_CODE_AT);
}

/* Corrects a copy, which it leaves at the start of the buffer, since the wrong code could spoil the tag. */
static enum page_state try_strength(struct logfs_boot *boot, uint32_t strength, const uint8_t *spare) {
  uint8_t *copy = boot->config->buffer;
  logfs_copy(copy, spare, TAG_CODE_AT + bch_bytes(strength));
  if (correct_tag(boot, strength, copy) == UNCORRECTABLE) return PAGE_BAD;
  if (logfs_is_erased(copy + TAG_AT, TAG_BYTES)) return PAGE_BLANK;
  return copy[MAGIC_AT] == MAGIC ? PAGE_GOOD : PAGE_BAD;
}

/* A tag does not say under which code it was written. Most likely it is the code of the tag before. */
static enum page_state read_spare(struct logfs_boot *boot, uint32_t block, uint32_t page) {
  const struct logfs_boot_config *config = boot->config;
  const uint32_t most = most_strength(config), length = TAG_CODE_AT + bch_bytes(most), likely = boot->bch.strength;
  uint8_t *spare = config->buffer + config->page_size;
  logfs_read_raw(boot, block, page, config->page_size, length, spare);
  if (logfs_is_erased(spare + TAG_AT, length - TAG_AT)) return PAGE_BLANK;
  enum page_state state = likely != 0 ? try_strength(boot, likely, spare) : PAGE_BAD;
  for (uint32_t strength = STRENGTH_STEP; state == PAGE_BAD && strength <= most; strength += STRENGTH_STEP) {
    if (strength != likely) state = try_strength(boot, strength, spare);
  }
  return state;
}

bool logfs_read_tag(struct logfs_boot *boot, uint32_t block, struct tag *tag) {
  const struct logfs_boot_config *config = boot->config;
  const uint8_t *spare = config->buffer;
  const enum page_state first = read_spare(boot, block, 0);
  if (first == PAGE_BLANK) return false;
  if (first == PAGE_BAD && read_spare(boot, block, config->pages_per_block - 1) != PAGE_GOOD &&
      read_spare(boot, block, 2) != PAGE_GOOD && read_spare(boot, block, 1) != PAGE_GOOD) {
    return false;
  }
  logfs_decode_life(spare + LIFE_AT, block, tag);
  tag->version = spare[VERSION_AND_KIND_AT] >> 4;
  tag->kind = spare[VERSION_AND_KIND_AT] & 15;
  tag->features = spare[FEATURES_AT];
  tag->coding = boot->bch.strength;
  tag->label = logfs_little_endian(spare + LABEL_AT, 2);
  tag->first_block = logfs_little_endian(spare + FIRST_BLOCK_AT, 2);
  tag->blocks = logfs_little_endian(spare + BLOCKS_AT, 2);
  tag->boot_blocks = logfs_little_endian(spare + BOOT_BLOCKS_AT, 2);
  tag->block_size = (spare[LAST_PAGE_AT] + 1u) * config->page_size;
  return true;
}

/* The page's number starts the CRC, so that a page in the wrong place fails it. */
static bool passes_crc(const struct logfs_boot *boot, uint32_t page) {
  const uint8_t *raw = boot->config->buffer;
  const uint32_t covered = boot->page_size + CRC_AT;
  return logfs_crc32(boot, page, raw, covered) == logfs_little_endian(raw + covered, 4);
}

/* Returns the number of bits, or UNCORRECTABLE. */
static int correct_page(struct logfs_boot *boot) {
  uint8_t *raw = boot->config->buffer, *spare = raw + boot->page_size;
  const uint32_t code_bytes = bch_bytes(boot->coding);
  const uint8_t *code = spare + boot->config->spare_size - boot->page_size / STEP * code_bytes;
  int total = correct_tag(boot, boot->coding, spare);
  for (uint8_t *step = raw; step < spare && total != UNCORRECTABLE; step += STEP, code += code_bytes) {
    const int bits = logfs_bch_correct(&boot->bch, boot->coding, step, STEP, code);
    total = bits == UNCORRECTABLE ? bits : total + bits;
  }
  return total;
}

enum page_state logfs_read_page(struct logfs_boot *boot, copy_t copy, uint32_t page) {
  uint8_t *raw = boot->config->buffer, *spare = raw + boot->page_size;
  logfs_read_raw(boot, place_of(copy), page, 0, boot->page_size + boot->config->spare_size, raw);
  /* No code covers the factory's two bytes, so flips there must not fail the CRC. */
  logfs_fill(spare, 0xff, TAG_AT);
  /* A page that is blank as it stands needs no ECC. Once it is corrected, its codes no longer count. */
  int corrected = 0;
  for (uint32_t checked = boot->config->spare_size; !passes_crc(boot, page); checked = TAG_CODE_AT) {
    if (logfs_is_erased(raw, boot->page_size + checked)) return PAGE_BLANK;
    if (checked == TAG_CODE_AT || (corrected = correct_page(boot)) == UNCORRECTABLE) return PAGE_BAD;
  }
  uint8_t life[LIFE_BYTES];
  logfs_encode_life(boot, copy, life);
  for (int i = 0; i < LIFE_BYTES; i++) {
    if (spare[LIFE_AT + i] != life[i]) return PAGE_BAD;
  }
  boot->corrected_bits += (uint32_t)corrected;
  return PAGE_GOOD;
}

#endif
