/* The bytes of a checkpoint: its head, the entries of its snapshot, and their extents. */
#include "tree.h"

enum { LENGTH_BYTES = 4 };
enum { AFTER_HOLE = 1, IN_PAGES = 2, REPEATS = 4, FLAG_BITS = 3, SMALLEST_STRIDE = 8 };
enum { OWNERS = 3 };
/* An index ends with its number of slots, its number of stretches and its version. */
enum { INDEX_TRAILER_BYTES = 6, INDEX_VERSION = 1 };
/* Nodes that have only hard links for names follow the tree, and are numbered from here. */
#define FIRST_NAMELESS 0x80000000u

/* A snapshot without an index ends with a zero. */
static void find_index(struct logfs_fs *fs, struct cursor *cursor) {
  const uint32_t end = cursor->at = fs->checkpoint_end - INDEX_TRAILER_BYTES;
  const uint32_t slots = logfs_integer(cursor, 4), stretches = logfs_integer(cursor, 1);
  if (logfs_integer(cursor, 1) != INDEX_VERSION) return;
  fs->slots_at = end - slots * SLOT_BYTES;
  fs->stretches_at = fs->slots_at - (stretches + 1) * STRETCH_BYTES;
  fs->slots = slots;
  fs->stretches = stretches;
}

enum logfs_fs_status logfs_open_checkpoint(struct logfs_fs *fs) {
  struct cursor cursor;
  fs->checkpoint = copy_at(0, sequence_of(fs->checkpoint));
  fs->checkpoint_end = ADDRESS(KIND_CHECKPOINT, LARGEST_OFFSET);
  logfs_start_in_checkpoint(&cursor, fs, ADDRESS(KIND_CHECKPOINT, 0));
  cursor.end = fs->checkpoint_end = ADDRESS(KIND_CHECKPOINT, logfs_integer(&cursor, LENGTH_BYTES) & LARGEST_OFFSET);
  const uint32_t is_formatting = logfs_varint(&cursor);
  fs->first_serial = logfs_varint(&cursor);
  fs->log_start = copy_at(0, logfs_long_varint(&cursor));
  fs->first_at = ADDRESS(KIND_LOG, logfs_varint(&cursor) * PAGE_SIZE_OF(fs, KIND_LOG) & LARGEST_OFFSET);
  if (is_formatting) return LOGFS_FS_NO_VOLUME;

  logfs_varint(&cursor); /* The next sequence. */
  if (logfs_varint(&cursor) != 0) {
    fs->fallback.sequence = logfs_varint(&cursor);
    logfs_varint(&cursor); /* Where its log starts. */
  }
  fs->notes_at = cursor.at;
  logfs_read_notes(&cursor);

  /* A snapshot with features starts with them, above the largest ID. */
  fs->highest_id = logfs_varint(&cursor);
  if (cursor.high != 0) {
    fs->features = fs->highest_id;
    logfs_check_features(fs, fs->features & UNKNOWN_FEATURES, LOGFS_FS_LACKS_FEATURE);
    if (fs->lack != 0) return LOGFS_FS_UNSUPPORTED;
    fs->highest_id = logfs_varint(&cursor);
  }
  for (uint32_t owners = logfs_varint(&cursor); owners > 0 && is_sound(&cursor); owners--) {
    logfs_skip(&cursor, logfs_varint(&cursor));
  }
  const uint32_t blocks = logfs_varint(&cursor);
  fs->blocks_at = cursor.at;
  logfs_skip_varints(&cursor, blocks);
  fs->root_at = cursor.at;
  find_index(fs, &cursor);
  return LOGFS_FS_OK;
}

void logfs_verify_checkpoint(struct logfs_fs *fs) {
  struct cursor cursor;
  if (fs->verified) return;
  logfs_start_in_checkpoint(&cursor, fs, ADDRESS(KIND_CHECKPOINT, 0));
  while (cursor.at < cursor.end) {
    uint32_t length = LARGEST_WORD;
    logfs_take(&cursor, &length);
  }
  fs->verified = is_sound(&cursor);
}

bool logfs_next_run(struct cursor *cursor, struct run *run) {
  const struct logfs_fs *fs = cursor->fs;
  const uint32_t head = logfs_varint(cursor);
  if ((head | cursor->high) == 0) return false;
  const uint32_t unit = head & IN_PAGES ? fs->page_size : 1;
  run->stride = run->length = (head >> FLAG_BITS | cursor->high << (32 - FLAG_BITS)) * unit;
  if (head & AFTER_HOLE) run->start += logfs_long_varint(cursor);
  run->block = logfs_varint(cursor);
  run->at = logfs_varint(cursor) * unit;
  run->count = 1;
  if (head & REPEATS) {
    run->count = logfs_varint(cursor);
    run->stride = logfs_varint(cursor);
    if (run->count > fs->capacity / SMALLEST_STRIDE) logfs_fail(cursor);
  }
  return is_sound(cursor);
}

static void skip_detail(struct cursor *cursor) {
  const uint32_t type = logfs_varint(cursor);
  if (type == LOGFS_FS_SYMLINK) logfs_skip(cursor, logfs_varint(cursor));
  if (type == LOGFS_FS_CHARACTER_DEVICE || type == LOGFS_FS_BLOCK_DEVICE) logfs_skip_varints(cursor, 2);
}

static void read_attributes(struct cursor *cursor, struct node *node) {
  node->mode = logfs_varint(cursor);
  node->mtime = logfs_varint(cursor);
  logfs_skip_varints(cursor, OWNERS);
  if (node->kind == LOGFS_FS_FOLDER) node->as_folder.children = logfs_varint(cursor);
  if (node->kind == LOGFS_FS_FILE) node->size = logfs_long_varint(cursor);
  node->body = cursor->at;
  if (node->kind == SPECIAL_NODE) skip_detail(cursor);
  struct run run;
  run.start = 0;
  while (node->kind == LOGFS_FS_FILE && logfs_next_run(cursor, &run)) continue;
}

/* Entries go level by level, so a folder's children are numbered from where those of all before it end. */
bool logfs_next_entry(struct logfs_fs *fs, struct node *node) {
  struct logfs_fs_scan *scan = &node->as_folder.scan;
  struct cursor cursor;
  logfs_fill((uint8_t *)(scan + 1), 0, sizeof *node - sizeof *scan);
  logfs_start_in_checkpoint(&cursor, fs, scan->at);
  if (scan->number == scan->end && scan->number < FIRST_NAMELESS && fs->features != 0) {
    scan->number = FIRST_NAMELESS;
    scan->end = FIRST_NAMELESS + logfs_varint(&cursor);
  }
  if (scan->number >= scan->end) return false;
  const uint32_t head = logfs_varint(&cursor), kind_bits = fs->features != 0 ? 2 : 1;
  node->as_folder.id = head >> kind_bits | cursor.high << (32 - kind_bits);
  node->kind = STORED_KINDS >> 4 * (head & (2 * kind_bits - 1)) & 15;
  node->name_length = logfs_varint(&cursor);
  node->name_at = logfs_skip(&cursor, node->name_length);
  if (node->kind == HARD_LINK) node->other = logfs_varint(&cursor);
  else read_attributes(&cursor, node);
  node->number = scan->number++;
  node->as_folder.first_child = scan->end;
  scan->end += node->as_folder.children;
  scan->at = cursor.at;
  return is_sound(&cursor);
}
