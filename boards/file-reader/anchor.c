/* An anchor says how long the log is at least, and on large-page where the checkpoint and the log are. */
#include "journal.h"

/* An anchor lists log blocks before they are written, so those may lack their tags. */
static void read_block_list(struct cursor *cursor, struct logfs_fs_blocks *blocks, bool needs_all) {
  struct logfs_fs_witness block;
  block.sequence = 0;
  blocks->from = NO_COPY + 1;
  for (uint32_t count = logfs_varint(cursor); count > 0 && is_sound(cursor); count--) {
    block.place = logfs_varint(cursor) + 1;
    block.sequence += logfs_varint(cursor);
    const copy_t copy = logfs_confirm(cursor->fs, &block);
    if (copy == NO_COPY && needs_all) logfs_fail(cursor);
    logfs_add_block(blocks, copy);
  }
}

bool logfs_read_anchor(struct logfs_fs *fs, const copy_t *block, uint32_t kind, bool follows) {
  const uint32_t size = PAGE_SIZE_OF(fs, kind);
  struct cursor cursor;
  uint32_t capacity = CAPACITY_OF(fs, kind), last = 0;
  uint32_t blank_from = IS_NOR ? logfs_divide(&capacity, size) : fs->boot.pages;
  while (last + 1 < blank_from) {
    const uint32_t page = (last + blank_from) / 2;
    logfs_start(&cursor, fs, ADDRESS(kind, page * size), block);
    if (logfs_load_page(&cursor) == PAGE_BLANK) blank_from = page;
    else last = page;
  }
  /* A block counts only once it has its second page. */
  if (last == 0) return false;
  cursor.at = ADDRESS(kind, last * size);
  cursor.end = cursor.at + size;
  fs->next_sequence = logfs_varint(&cursor);
  fs->proven = logfs_varint(&cursor);
  if (!IS_NOR && follows) {
    read_block_list(&cursor, &fs->parts, true);
    read_block_list(&cursor, &fs->log, false);
  }
  return is_sound(&cursor);
}
