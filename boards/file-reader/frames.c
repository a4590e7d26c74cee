/*
 * The frames of the log, by the chain rule, in one pass and with nothing stored. A block with two frames or more
 * cancels all earlier frames from its first serial on. So a frame counts if its serial is new, and below the first
 * serial of the next such block. The mount's pass fixes the last frame, and all later passes end with that one.
 */
#include "journal.h"

enum { CRC_BYTES = 4, HEADER_BYTES = 8, SMALLEST_LIMIT = 2048 };

/* Serials before the checkpoint all become 0. */
uint32_t logfs_renumber(const struct logfs_fs *fs, uint32_t serial) {
  serial -= fs->first_serial;
  return serial <= LARGEST_WORD / 2 ? serial + 1 : 0;
}

/* Checks the frame that starts at the cursor, and leaves that after its serial. */
static bool read_frame(struct walk *walk) {
  struct cursor *cursor = &walk->cursor;
  const struct logfs_fs *fs = cursor->fs;
  const uint32_t at = walk->frame_at = cursor->at, page_size = PAGE_SIZE_OF(fs, KIND_LOG);
  uint32_t length = at & LARGEST_OFFSET;
  uint32_t crc = short_sequence_of(cursor->copy) + logfs_divide(&length, page_size);
  const uint32_t check = logfs_integer(cursor, CRC_BYTES), size = logfs_integer(cursor, 2);
  walk->records_end = at + HEADER_BYTES + logfs_integer(cursor, 2);
  if (size > (IS_NOR && page_size < SMALLEST_LIMIT ? SMALLEST_LIMIT : page_size)) return false;
  cursor->end = at + size;
  for (cursor->at = at + CRC_BYTES; cursor->at < cursor->end;) {
    length = size;
    const uint8_t *bytes = logfs_take(cursor, &length);
    if (bytes) crc = logfs_crc32(&fs->boot, crc, bytes, length);
  }
  cursor->at = walk->records_end;
  const uint32_t head = logfs_varint(cursor);
  walk->serial = logfs_renumber(fs, cursor->high << 31 | head >> 1);
  return crc == check && is_sound(cursor);
}

/* Finds the next frame from `at`, and moves that past it. It passes over damage, and ends at two blank pages. */
static bool find_frame(struct walk *walk, const copy_t *block, uint32_t *at) {
  struct cursor *cursor = &walk->cursor;
  for (uint32_t blanks = 0; blanks < 2;) {
    logfs_start(cursor, cursor->fs, *at, block);
    const enum page_state state = logfs_load_page(cursor);
    const bool found = state == PAGE_GOOD && read_frame(walk);
    blanks = state == PAGE_BLANK ? blanks + 1 : 0;
    do *at += PAGE_SIZE_OF(cursor->fs, KIND_LOG);
    while (IS_NOR && found && *at < cursor->end);
    if (found) return true;
  }
  return false;
}

/* Moves `block` to the next of the log, and `at` to its first page after the checkpoint. */
static bool step(struct logfs_fs *fs, copy_t *block, uint32_t *at) {
  const copy_t *next = logfs_first_block(fs, KIND_LOG, *block + 1);
  if (!next) return false;
  *block = *next;
  *at = have_one_sequence(*next, fs->log_start) ? fs->first_at : ADDRESS(KIND_LOG, 0);
  return true;
}

/* Looks ahead for the next block with two frames or more. */
static void find_limit(struct walk *walk) {
  uint32_t at;
  walk->bound = walk->block;
  walk->limit = NO_SERIAL;
  while (walk->limit == NO_SERIAL && step(walk->cursor.fs, &walk->bound, &at)) {
    if (!find_frame(walk, &walk->bound, &at)) continue;
    const uint32_t first = walk->serial;
    if (find_frame(walk, &walk->bound, &at)) walk->limit = first;
  }
  /* A writer repeats at most two frames, and as they were. A block that cancels more is no part of a true log. */
  if (walk->expected > 2 && walk->limit < walk->expected - 2) logfs_lose_track(walk, 1);
}

/* A pass that misses more frames than the mount's did cannot be trusted. */
static OWN_FRAME void count_loss(struct walk *walk, uint32_t frames) {
  struct logfs_fs *fs = walk->cursor.fs;
  walk->staged = walk->taken = 0;
  walk->lost += frames;
  if (fs->log_end == NO_SERIAL) fs->lost_frames = walk->lost;
  if (walk->lost > fs->lost_frames) fs->fault = LOG_FAULT;
}

void logfs_lose_track(struct walk *walk, uint32_t frames) {
  count_loss(walk, frames);
  walk->doubted = true;
}

static bool find_next(struct walk *walk) {
  struct logfs_fs *fs = walk->cursor.fs;
  const uint32_t last = fs->log_end - 1;
  if (walk->expected > last) return false;
  while (walk->expected < last) {
    if (walk->expected < walk->limit && find_frame(walk, &walk->block, &walk->at)) {
      if (walk->serial >= walk->expected && walk->serial < walk->limit && walk->serial < last) return true;
    } else if (!step(fs, &walk->block, &walk->at)) {
      break;
    } else if (walk->block >= walk->bound) {
      find_limit(walk);
    }
  }
  logfs_start(&walk->cursor, fs, fs->last_at, &fs->last_copy);
  return fs->log_end != NO_SERIAL && read_frame(walk) && walk->serial == last;
}

/* For the mount's pass: any frame may turn out to be the last. */
static void keep(struct logfs_fs *fs, struct cursor *cursor) {
  const uint32_t size = cursor->end - cursor->at;
  fs->kept = 0;
  fs->last_copy = cursor->copy;
  fs->last_at = cursor->at;
  if (size <= fs->config->frame_size) fs->kept = logfs_take_into(cursor, fs->config->frame, size);
}

bool logfs_next_frame(struct walk *walk) {
  struct cursor *cursor = &walk->cursor;
  struct logfs_fs *fs = cursor->fs;
  if (!find_next(walk)) {
    if (walk->expected < fs->proven) logfs_lose_track(walk, fs->proven - walk->expected);
    return false;
  }
  if (fs->log_end == NO_SERIAL) {
    const uint32_t at = cursor->at;
    cursor->at = walk->frame_at;
    keep(fs, cursor);
    cursor->at = at;
  }
  /* After a cut in a mount's first writes, the anchor knows of later blocks than any frame does. */
  const uint32_t next_sequence = logfs_varint(cursor);
  if (!IS_NOR && (int32_t)(next_sequence - fs->next_sequence) > 0) fs->next_sequence = next_sequence;

  /* The frame may list the entries that the one before it changed. */
  const uint32_t missing = walk->serial - walk->expected;
  uint32_t listed = logfs_varint(cursor);
  if (missing > 0) count_loss(walk, missing);
  if (missing > (listed != 0)) walk->doubted = true;
  for (uint32_t id = 0; listed > 1 && is_sound(cursor); listed--) {
    id += logfs_varint(cursor);
    if (missing > 0 && id == walk->watched) walk->doubted = true;
  }
  if (walk->reads_notes) logfs_read_notes(cursor);
  if (!is_sound(cursor)) logfs_lose_track(walk, 1);

  walk->expected = walk->serial + 1;
  cursor->at = walk->frame_at + HEADER_BYTES;
  cursor->end = walk->records_end;
  return true;
}
