/* Where blocks lie. Notes are only hints: every page proves whose it is, and the tags have the last word. */
#include "journal.h"

/* The states of a note. The others are kinds of block, plus this. */
enum { NOTED_FREE = 0, NOTED_BAD = 2, STATE_BITS = 3 };
/* Hardly a byte of a tag is FF, so one with only a few others is blank but for flipped bits. */
enum { TAG_AT = 2, TAG_BYTES = 27, MOST_FLIPPED_BYTES = 12 };

/* For a block without a tag on large-page, whose spare area is still in the buffer. */
static bool looks_blank(const struct logfs_boot_config *flash) {
  const uint8_t *spare = flash->buffer + flash->page_size;
  uint32_t flipped = 0;
  for (uint32_t index = TAG_AT; index < TAG_AT + TAG_BYTES; index++) flipped += spare[index] != 0xff;
  /* A factory's mark has two zero bits or more. */
  return flipped <= MOST_FLIPPED_BYTES && (spare[0] | (spare[0] + 1)) >= 0xff;
}

void logfs_check_features(struct logfs_fs *fs, uint32_t unknown, enum logfs_fs_lack lack) {
  if (unknown == 0) return;
  fs->lack = lack;
  for (fs->lack_number = 0; unknown % 2 == 0; unknown /= 2) fs->lack_number++;
}

bool logfs_read_own_tag(struct logfs_fs *fs, uint32_t block, struct tag *tag) {
  struct logfs_boot *boot = &fs->boot;
  if (block >= boot->end_block) return false;
  fs->page_bytes = 0;
  if (!logfs_read_tag(boot, block, tag)) {
    if (IS_NOR || looks_blank(boot->config)) return false;
    if (fs->oddities < LOGFS_FS_SPOILT_BLOCKS) fs->spoilt[fs->oddities] = (uint16_t)(block + 1);
    fs->oddities++;
    return false;
  }
  if (!IS_NOR && tag->volume > boot->volume) fs->oddities++;
  if (tag->volume != boot->volume) return false;
  if (!IS_NOR && tag->copy > fs->newest) fs->newest = tag->copy;
  if (tag->kind == KIND_ANCHOR && tag->label != 0 && tag->features & EXTENDED) tag->features &= ~(uint32_t)VEILED;
  logfs_check_features(fs, tag->features & REQUIRED_FEATURES, LOGFS_FS_LACKS_LAYOUT_FEATURE);
  if (tag->version != FORMAT_VERSION) {
    fs->lack = LOGFS_FS_LACKS_VERSION;
    fs->lack_number = tag->version;
  }
  return true;
}

copy_t logfs_confirm(struct logfs_fs *fs, const struct logfs_fs_witness *block) {
  struct tag tag;
  const bool is_there =
      logfs_read_own_tag(fs, block->place - 1, &tag) && short_sequence_of(tag.copy) == block->sequence;
  return is_there ? tag.copy : NO_COPY;
}

void logfs_add_block(struct logfs_fs_blocks *blocks, copy_t copy) {
  if (copy < blocks->from) return;
  copy_t *slot = blocks->copies + blocks->count;
  if (blocks->count < LOGFS_FS_WINDOW_BLOCKS) blocks->count++;
  else if (copy > *--slot) return;
  for (; slot > blocks->copies && slot[-1] > copy; slot--) *slot = slot[-1];
  *slot = copy;
}

const copy_t *logfs_first_block(struct logfs_fs *fs, uint32_t kind, copy_t from) {
  struct logfs_fs_blocks *blocks = kind == KIND_LOG ? &fs->log : &fs->parts;
  for (;;) {
    if (from >= blocks->from) {
      for (const copy_t *copy = blocks->copies; copy < blocks->copies + blocks->count; copy++) {
        if (*copy >= from) return copy;
      }
      if (blocks->count < LOGFS_FS_WINDOW_BLOCKS) return 0;
    }
    struct tag tag;
    logfs_fill((uint8_t *)blocks, 0, sizeof *blocks);
    blocks->from = from;
    for (uint32_t block = fs->boot.first_block; block < fs->boot.end_block; block++) {
      if (!logfs_read_own_tag(fs, block, &tag) || tag.kind != kind) continue;
      /* A part's label is how far its sequence is from the first's. One byte of that tells it from another's part. */
      const uint32_t distance = ((uint32_t)tag.copy - (uint32_t)fs->checkpoint) >> PLACE_BITS;
      if (kind == KIND_LOG || distance == (uint8_t)tag.label) logfs_add_block(blocks, tag.copy);
    }
  }
}

static OWN_FRAME void place_extent(struct logfs_fs_extent *extent, uint32_t kind, uint32_t place) {
  extent->copy ^= place_of(extent->copy ^ place);
  extent->at = ADDRESS(kind, extent->at & LARGEST_OFFSET);
}

/* Blocks of one kind that lie side by side, with consecutive sequences. */
struct note {
  uint32_t kind, place, sequence, count;
};

static void place_extents(struct logfs_fs_window *window, const struct note *note) {
  if (note->kind != KIND_LOG && note->kind != KIND_DATA) return;
  for (struct logfs_fs_extent *extent = window->extents; extent < window->extents + window->count; extent++) {
    const uint32_t index = short_sequence_of(extent->copy) - note->sequence;
    if (KIND_OF(extent->at) == UNPLACED && index < note->count) place_extent(extent, note->kind, note->place + index);
  }
}

/* Keeps the places of the highest block of data or of the boot partition, and of the checkpoint before this one. */
static OWN_FRAME void note_for_anchor(struct logfs_fs *fs, const struct note *note) {
  const uint32_t end = note->place + note->count;
  /* A block that is freed keeps its tag. */
  if (end >= fs->highest.place && note->kind + NOTED_BAD != NOTED_FREE) {
    if (note->place < fs->highest.place) fs->highest.place = 0;
    if (note->kind == KIND_DATA || note->kind == KIND_BOOT) {
      fs->highest.place = end;
      fs->highest.sequence = note->sequence + note->count - 1;
    }
  }
  if (note->kind == KIND_CHECKPOINT && note->sequence == fs->fallback.sequence) fs->fallback.place = end;
  /* A bad block has a right to an unreadable tag. */
  for (uint32_t index = 0; note->kind == 0 && index < LOGFS_FS_SPOILT_BLOCKS; index++) {
    if (end - fs->spoilt[index] >= note->count) continue;
    fs->spoilt[index] = 0;
    fs->oddities--;
  }
}

void logfs_read_notes(struct cursor *cursor) {
  struct logfs_fs *fs = cursor->fs;
  struct note note;
  note.place = fs->shift;
  note.sequence = 0;
  for (uint32_t runs = logfs_varint(cursor); runs > 0 && is_sound(cursor); runs--) {
    note.place += logfs_varint(cursor);
    const uint32_t head = logfs_varint(cursor);
    note.count = (head >> STATE_BITS) + 1;
    note.kind = (head & ((1u << STATE_BITS) - 1)) - NOTED_BAD;
    const bool is_in_use = note.kind - KIND_BOOT < LAST_KIND;
    logfs_varint(cursor); /* The erase count. */
    if (is_in_use) note.sequence += (uint32_t)logfs_signed(cursor);
    if (note.kind == KIND_BOOT || note.kind == KIND_CHECKPOINT) logfs_varint(cursor); /* The label. */
    place_extents(&fs->window, &note);
    if (!IS_NOR) note_for_anchor(fs, &note);
    note.place += note.count;
    if (is_in_use) note.sequence += note.count;
  }
}

/*
 * It starts where the notes had it, since a programmer moves blocks only a little. A log block with a torn first page
 * can share its sequence with another, and then neither is trusted.
 */
bool logfs_search_place(struct logfs_fs *fs, struct logfs_fs_extent *extent) {
  struct tag tag;
  uint32_t block = place_of(extent->copy), found = 0;
  for (uint32_t left = fs->boot.end_block - fs->boot.first_block; left > 0; left--, block++) {
    if (block - fs->boot.first_block >= fs->boot.end_block - fs->boot.first_block) block = fs->boot.first_block;
    if (!logfs_read_own_tag(fs, block, &tag) || !have_one_sequence(tag.copy, extent->copy)) continue;
    if (tag.kind != KIND_LOG && tag.kind != KIND_DATA) continue;
    place_extent(extent, tag.kind, block);
    if (tag.kind == KIND_DATA) return true;
    found++;
  }
  if (found > 1) extent->at = ADDRESS(LOST, 0);
  return found == 1;
}
