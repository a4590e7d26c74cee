/* Bytes and numbers from the content of a block, or from the checkpoint, through one page buffer. */
#include "journal.h"

enum { MOST_VARINT_BYTES = 8 };

/* A Cortex-M0+ cannot divide. Returns the quotient, and leaves the remainder. */
uint32_t logfs_divide(uint32_t *rest, uint32_t divisor) {
  uint32_t quotient = 0;
  for (uint32_t bit = 32; bit-- > 0;) {
    quotient <<= 1;
    if (*rest >> bit >= divisor) {
      *rest -= divisor << bit;
      quotient++;
    }
  }
  return quotient;
}

/* A mount of large-page reads only a few tags, so each page's own spare area must say that it is of this format. */
static bool is_understood(const uint8_t *spare, uint32_t kind) {
  enum { VERSION_AND_KIND_AT = 3, FEATURES_AT = 4 };
  const uint32_t unknown = spare[FEATURES_AT] & (REQUIRED_FEATURES - VEILED);
  return spare[VERSION_AND_KIND_AT] == FORMAT_VERSION * 16 + kind && unknown == 0;
}

enum page_state logfs_load_page(const struct cursor *cursor) {
  struct logfs_fs *fs = cursor->fs;
  const copy_t *block = &cursor->copy;
  if (cursor->at - fs->page_at < fs->page_bytes && *block == fs->page_copy) return PAGE_GOOD;
  const uint32_t kind = KIND_OF(cursor->at), size = PAGE_SIZE_OF(fs, kind);
  uint32_t offset = cursor->at & LARGEST_OFFSET;
  if (kind == KIND_CHECKPOINT) {
    const copy_t part = fs->checkpoint + copy_at(0, logfs_divide(&offset, fs->capacity));
    block = logfs_first_block(fs, kind, part);
    if (!block || !have_one_sequence(*block, part)) return PAGE_BAD;
  }
  if (offset >= CAPACITY_OF(fs, kind)) return PAGE_BLANK;
  if (kind >= UNPLACED || place_of(*block) >= fs->boot.end_block) return PAGE_BAD;
  const uint32_t page = logfs_divide(&offset, size);
  fs->page_copy = cursor->copy;
  fs->page_at = cursor->at - offset;
  if (IS_NOR) fs->boot.page_size = size;
  enum page_state state;
  /* A read can flip bits that the cells have not lost. */
  uint32_t tries = 2;
  do state = logfs_read_page(&fs->boot, *block, page);
  while (state == PAGE_BAD && --tries > 0);
  if (!IS_NOR && state == PAGE_GOOD && !is_understood(fs->config->flash->buffer + size, kind)) state = PAGE_BAD;
  fs->page_bytes = state == PAGE_GOOD ? size : 0;
  return state;
}

void logfs_start(struct cursor *cursor, struct logfs_fs *fs, uint32_t at, const copy_t *copy) {
  cursor->copy = *copy;
  cursor->fs = fs;
  cursor->at = at;
  cursor->end = KIND_OF(at) == KIND_CHECKPOINT ? fs->checkpoint_end : at | LARGEST_OFFSET;
}

void logfs_start_in_checkpoint(struct cursor *cursor, struct logfs_fs *fs, uint32_t at) {
  static const copy_t none = NO_COPY;
  logfs_start(cursor, fs, at, &none);
}

void logfs_fail(struct cursor *cursor) {
  cursor->end = 0;
  if (KIND_OF(cursor->at) == KIND_CHECKPOINT) cursor->fs->fault = CHECKPOINT_FAULT;
}

const uint8_t *logfs_take(struct cursor *cursor, uint32_t *length) {
  const struct logfs_fs *fs = cursor->fs;
  const uint8_t *bytes = fs->config->frame;
  uint32_t offset = cursor->at - fs->last_at, size = fs->kept;
  const bool is_kept = offset < size && cursor->copy == fs->last_copy;
  if (cursor->at >= cursor->end || (!is_kept && logfs_load_page(cursor) != PAGE_GOOD)) {
    logfs_fail(cursor);
    return 0;
  }
  if (!is_kept) {
    bytes = fs->config->flash->buffer;
    offset = cursor->at - fs->page_at;
    size = fs->page_bytes;
  }
  size -= offset;
  if (size > cursor->end - cursor->at) size = cursor->end - cursor->at;
  if (size > *length) size = *length;
  cursor->at += *length = size;
  return bytes + offset;
}

uint32_t logfs_take_into(struct cursor *cursor, uint8_t *into, uint32_t length) {
  uint32_t done = 0;
  while (done < length) {
    uint32_t piece = length - done;
    const uint8_t *bytes = logfs_take(cursor, &piece);
    if (!bytes) break;
    logfs_copy(into + done, bytes, piece);
    done += piece;
  }
  return done;
}

uint32_t logfs_skip(struct cursor *cursor, uint32_t length) {
  const uint32_t at = cursor->at;
  if (at > cursor->end || length > cursor->end - at) logfs_fail(cursor);
  else cursor->at += length;
  return at;
}

uint32_t logfs_integer(struct cursor *cursor, uint32_t bytes) {
  uint32_t value = 0;
  for (uint32_t index = 0; index < bytes; index++) {
    uint32_t one = 1;
    const uint8_t *byte = logfs_take(cursor, &one);
    if (!byte) return 0;
    value |= (uint32_t)*byte << 8 * index;
  }
  return value;
}

uint32_t logfs_varint(struct cursor *cursor) {
  uint32_t low = 0, byte, shift = 0;
  cursor->high = 0;
  do {
    if (shift == 7 * MOST_VARINT_BYTES) logfs_fail(cursor);
    byte = logfs_integer(cursor, 1);
    if (shift < 32) low |= (byte & 127) << shift;
    if (shift >= 28) cursor->high |= (byte & 127) << (shift - 28) >> 4;
    shift += 7;
  } while (byte >= 128);
  return low;
}

uint64_t logfs_long_varint(struct cursor *cursor) {
  const uint32_t low = logfs_varint(cursor);
  return (uint64_t)cursor->high << 32 | low;
}

void logfs_skip_varints(struct cursor *cursor, uint32_t count) {
  for (; count > 0 && is_sound(cursor); count--) logfs_varint(cursor);
}

uint64_t logfs_signed(struct cursor *cursor) {
  const uint64_t value = logfs_long_varint(cursor);
  return value & 1 ? ~(value >> 1) : value >> 1;
}
