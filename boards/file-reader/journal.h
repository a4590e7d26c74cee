/* The lower half of the file reader: bytes in blocks, where blocks lie, and the frames of the log. */
#ifndef LOGFS_FS_JOURNAL_H
#define LOGFS_FS_JOURNAL_H

#include "logfs_fs.h"
#include "versioned.h"

#if LOGFS_BOOT_LAYOUT == LOGFS_BOOT_SMALL_PAGE
#error "The file reader needs LOGFS_BOOT_LARGE_PAGE or LOGFS_BOOT_NOR"
#endif

#define IS_NOR (LOGFS_BOOT_LAYOUT == LOGFS_BOOT_NOR)
#define LAST_COPY (~(copy_t)0)

/* The kinds of block, as in tags. */
enum { KIND_LOG = 2, KIND_DATA = 3, KIND_CHECKPOINT = 4, KIND_ANCHOR = 5 };
/* A volume with features gives its anchors' tags both bits and a false range, to keep the first release out. */
enum { VEILED = 0x01, EXTENDED = 0x40 };
/* What else an extent can be: in no block, in one of which only the sequence is known, or its number in a table. */
enum { HOLE = 0, LOST = 1, UNPLACED = 6, NUMBERED = 7 };

/* An address is a kind above an offset in a block's content. In a checkpoint, the offset runs through all parts. */
#define OFFSET_BITS 28
#define LARGEST_OFFSET ((1u << OFFSET_BITS) - 1)
#define ADDRESS(kind, offset) (((uint32_t)(kind) << OFFSET_BITS) + (offset))
#define KIND_OF(address) ((address) >> OFFSET_BITS)

/* On nor, frames and anchors have smaller pages than the rest. */
#define HAS_SMALL_PAGES(kind) (IS_NOR && ((kind) == KIND_LOG || (kind) == KIND_ANCHOR))
#define PAGE_SIZE_OF(fs, kind) (HAS_SMALL_PAGES(kind) ? (fs)->small_page_size : (fs)->page_size)
#define CAPACITY_OF(fs, kind) (HAS_SMALL_PAGES(kind) ? (fs)->small_capacity : (fs)->capacity)

/* Enough to find a block by. Only a page's own check needs all 40 bits. */
static LOGFS_INLINE uint32_t short_sequence_of(copy_t copy) { return (uint32_t)(copy >> PLACE_BITS); }

static LOGFS_INLINE bool have_one_sequence(copy_t a, copy_t b) {
  return ((uint32_t)((a ^ b) >> 32) | (uint32_t)(a ^ b) >> PLACE_BITS) == 0;
}

/* What makes the result of a call worthless, so that the volume needs a new look. */
enum { CHECKPOINT_FAULT = 1, LOG_FAULT = 2 };

/* cursor.c */

/* Reads through the one page buffer. After its first failure it gives only zeros. */
struct cursor {
  /* NO_COPY for the checkpoint. */
  copy_t copy;
  struct logfs_fs *fs;
  uint32_t at, end;
  /* The upper half of the last varint. */
  uint32_t high;
};

static LOGFS_INLINE bool is_sound(const struct cursor *cursor) { return cursor->end != 0; }

uint32_t logfs_divide(uint32_t *rest, uint32_t divisor);
void logfs_start(struct cursor *cursor, struct logfs_fs *fs, uint32_t at, const copy_t *copy);
void logfs_start_in_checkpoint(struct cursor *cursor, struct logfs_fs *fs, uint32_t at);
/* Brings the cursor's page into the buffer. */
enum page_state logfs_load_page(const struct cursor *cursor);
void logfs_fail(struct cursor *cursor);
/* Gives up to `length` bytes that lie together, and lowers it to their number. They last until the next read. */
const uint8_t *logfs_take(struct cursor *cursor, uint32_t *length);
/* Returns how many it could read. */
uint32_t logfs_take_into(struct cursor *cursor, uint8_t *into, uint32_t length);
/* Returns where the bytes start. */
uint32_t logfs_skip(struct cursor *cursor, uint32_t length);
uint32_t logfs_integer(struct cursor *cursor, uint32_t bytes);
/* The low 32 bits. */
uint32_t logfs_varint(struct cursor *cursor);
uint64_t logfs_long_varint(struct cursor *cursor);
/* In two's complement. */
uint64_t logfs_signed(struct cursor *cursor);
void logfs_skip_varints(struct cursor *cursor, uint32_t count);

/* places.c */

/* Names the lowest of these bits, if there is one, as the reason to refuse the volume. */
void logfs_check_features(struct logfs_fs *fs, uint32_t unknown, enum logfs_fs_lack lack);
/* Whether the block has a tag of the volume. It notes what the reader lacks, and what speaks against an anchor. */
bool logfs_read_own_tag(struct logfs_fs *fs, uint32_t block, struct tag *tag);
/* The block, if its tag is there. Otherwise NO_COPY. */
copy_t logfs_confirm(struct logfs_fs *fs, const struct logfs_fs_witness *block);
void logfs_add_block(struct logfs_fs_blocks *blocks, copy_t copy);
/* The first log block or part of the checkpoint from `from` on. It scans the tags if it does not have that at hand. */
const copy_t *logfs_first_block(struct logfs_fs *fs, uint32_t kind, copy_t from);
/* Learns from a list of notes where the blocks of the window are, and what a mount needs to trust an anchor. */
void logfs_read_notes(struct cursor *cursor);
/* Finds an extent's block by its tag. */
bool logfs_search_place(struct logfs_fs *fs, struct logfs_fs_extent *extent);

/* frames.c */

#define NO_SERIAL LARGEST_WORD

/* A pass over the frames that count. Serials are numbered from 1, at the checkpoint's position. */
struct walk {
  /* After each step it spans the records of the frame. */
  struct cursor cursor;
  uint32_t frame_at, records_end, serial;
  /* The next page to look at, the next serial that counts, and the first that a later block cancels. */
  uint32_t at, expected, limit;
  /* It sets `doubted` where lost frames may have changed the entry `watched`. */
  uint32_t watched, doubted;
  uint32_t reads_notes, lost;
  /* The bytes of pieces so far, and how many of them values have taken. A loss ends both. */
  uint32_t staged, taken;
  /* The log block that it is in, and the one that sets the limit. */
  copy_t block, bound;
};

uint32_t logfs_renumber(const struct logfs_fs *fs, uint32_t serial);
bool logfs_next_frame(struct walk *walk);
/* Frames are lost here that may have changed anything. */
void logfs_lose_track(struct walk *walk, uint32_t frames);

/* anchor.c */

/* Takes `proven` from a block's last anchor. With `follows`, it also takes the lists of blocks. */
bool logfs_read_anchor(struct logfs_fs *fs, const copy_t *block, uint32_t kind, bool follows);

#endif
