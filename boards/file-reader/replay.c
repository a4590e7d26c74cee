/* The records of the log, one at a time. */
#include "tree.h"

/* A record's fields, four bits each, from the lowest. */
#define FIELDS(a, b, c, d, e, f, g) \
  ((a) | (b) << 4 | (c) << 8 | (d) << 12 | (e) << 16 | (f) << 20 | (uint32_t)(g) << 24)

static const uint32_t fields_of[RECORD_TYPES] = {
    [CREATE_FILE] = FIELDS(PARENT, MODE, MTIME, NAME, OWNER, OWNER, 0),
    [CREATE_FOLDER] = FIELDS(PARENT, MODE, MTIME, NAME, OWNER, OWNER, 0),
    [CREATE_SPECIAL] = FIELDS(PARENT, MODE, MTIME, NAME, OWNER, OWNER, VALUE),
    /* The time of a remove and of a link is their folder's, and that of an xattr is a change time. */
    [REMOVE] = FIELDS(OTHER, OWNER, 0, 0, 0, 0, 0),
    [LINK] = FIELDS(PARENT, OTHER, AT, NAME, 0, 0, 0),
    [XATTR] = FIELDS(OTHER, VALUE, 0, 0, 0, 0, 0),
    [TRUNCATE] = FIELDS(MTIME, OWNER, OFFSET, 0, 0, 0, 0),
    [WRITE] = FIELDS(MTIME, OWNER, OFFSET, LENGTH, SEQUENCE, AT, 0),
    [INLINE_WRITE] = FIELDS(MTIME, OWNER, OFFSET, BYTES, 0, 0, 0),
    [LOST_RANGE] = FIELDS(MTIME, OWNER, OFFSET, LENGTH, 0, 0, 0),
    [WSTAT] = FIELDS(PARENT, NAME, MODE, OWNER, OWNER, OWNER, MTIME),
    [FEATURES] = FIELDS(OTHER, 0, 0, 0, 0, 0, 0),
    [INHERIT] = FIELDS(OTHER, 0, 0, 0, 0, 0, 0),
    [PIECE] = FIELDS(OFFSET, BYTES, 0, 0, 0, 0, 0),
};

/* The two bits that the filter has for an ID. */
enum { CHANGED = 1, TOUCHED = 2, IDS_A_BYTE = 4 };

void logfs_start_replay(struct logfs_fs *fs, struct replay *replay, uint32_t watched) {
  logfs_fill((uint8_t *)replay, 0, sizeof *replay);
  replay->walk.watched = watched;
  replay->walk.cursor.fs = fs;
  replay->walk.block = fs->log_start - 1;
  replay->walk.expected = 1;
}

static OWN_FRAME void read_field(struct replay *replay, uint32_t field) {
  struct cursor *cursor = &replay->walk.cursor;
  replay->has |= HAS(field);
  if (field >= OFFSET) {
    replay->longs[field - OFFSET] = logfs_long_varint(cursor);
    return;
  }
  uint32_t value = logfs_varint(cursor);
  if (field == VALUE) {
    struct walk *walk = &replay->walk;
    const bool is_staged = value % 2 == 1;
    value /= 2;
    if (is_staged) {
      if (value > walk->staged - walk->taken) logfs_fail(cursor);
      replay->fields[OTHER] = walk->taken;
      walk->taken += value;
      return;
    }
  }
  replay->fields[field] = value;
  if (!(HAS(field) & (HAS(BYTES) | HAS(VALUE) | HAS(NAME) | HAS(OWNER)))) return;
  const uint32_t at = logfs_skip(cursor, value);
  if (field == NAME) replay->name_at = at;
  if (field < BYTES) return;
  replay->bytes_at = at;
  LONG_FIELD(replay, LENGTH) = value;
}

/* A piece at offset 0 starts afresh. One that does not follow on shows that another is lost. */
static void stage(struct replay *replay) {
  struct walk *walk = &replay->walk;
  const uint32_t offset = (uint32_t)LONG_FIELD(replay, OFFSET);
  if (offset != walk->staged) walk->staged = walk->taken = 0;
  if (offset == walk->staged) walk->staged += replay->fields[BYTES];
}

static bool read_record(struct replay *replay) {
  struct cursor *cursor = &replay->walk.cursor;
  replay->type = logfs_integer(cursor, 1);
  replay->id = logfs_varint(cursor);
  logfs_fill((uint8_t *)&replay->has, 0, (uint32_t)((uint8_t *)(replay + 1) - (uint8_t *)&replay->has));
  if (replay->type == 0 || replay->type >= RECORD_TYPES) return false;
  uint32_t present = replay->type == WSTAT ? logfs_varint(cursor) : LARGEST_WORD;
  for (uint32_t fields = fields_of[replay->type]; fields != 0; fields >>= 4, present >>= 1) {
    if (present & 1) read_field(replay, fields & 15);
  }
  if (replay->type == PIECE) stage(replay);
  return is_sound(cursor);
}

bool logfs_next_record(struct replay *replay) {
  struct walk *walk = &replay->walk;
  for (;;) {
    while (walk->cursor.at >= walk->cursor.end) {
      if (!logfs_next_frame(walk)) return false;
    }
    replay->number++;
    if (read_record(replay)) return true;
    walk->cursor.end = 0;
    logfs_lose_track(walk, 1);
  }
}

void logfs_mark_changed(struct logfs_fs *fs, const struct replay *replay) {
  const uint32_t id = replay->id, bit = replay->has == HAS(MTIME) ? TOUCHED : CHANGED;
  if (id > fs->highest_id) return;
  fs->changed[id / IDS_A_BYTE % LOGFS_FS_FILTER_BYTES] |= (uint8_t)(bit << id % IDS_A_BYTE * 2);
}

bool logfs_may_have_changed(const struct logfs_fs *fs, uint32_t id, bool mtime_matters) {
  const uint32_t bits = (uint32_t)fs->changed[id / IDS_A_BYTE % LOGFS_FS_FILTER_BYTES] >> id % IDS_A_BYTE * 2;
  return fs->lost_frames != 0 || id > fs->highest_id || bits & (mtime_matters ? CHANGED | TOUCHED : CHANGED);
}
