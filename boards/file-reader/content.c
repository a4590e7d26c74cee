/*
 * The bytes of a file. A window has the next few extents from some offset. It starts as one hole, and the extents of
 * the checkpoint and then the writes of the log are laid over that. Where they need more room, the window ends sooner.
 * A special file's detail is read as its content.
 */
#include "tree.h"

#define WIDEST_WINDOW (1u << (OFFSET_BITS - 1))
/* No block has this many bytes, so only a forged offset has more. It must not reach into the kind. */
#define BEYOND_BLOCKS (1u << 24)
/* The records that say what a node holds. One with a staged value has no length. */
#define OWN_CONTENT (1u << TRUNCATE | 1u << WRITE | 1u << INLINE_WRITE | 1u << LOST_RANGE | 1u << CREATE_SPECIAL)

/* Bytes from `offset` in the file that lie at an address. */
struct range {
  struct logfs_fs_extent source;
  uint64_t offset, end;
};

static uint32_t address_of(const struct logfs_fs_extent *extent, uint32_t offset) {
  return KIND_OF(extent->at) <= LOST ? extent->at : extent->at + offset - extent->start;
}

/* Adds the part from `start` on of bytes that begin at `from->start`. A window that is full ends there instead. */
static OWN_FRAME void append(struct logfs_fs_window *window, const struct logfs_fs_extent *from, uint32_t start) {
  struct logfs_fs_extent *next = &window->extents[window->count];
  const uint32_t at = address_of(from, start);
  if (start >= window->span || (start > 0 && next[-1].copy == from->copy && address_of(next - 1, start) == at)) return;
  if (window->count == LOGFS_FS_WINDOW_EXTENTS) {
    window->span = start;
    return;
  }
  window->count++;
  next->copy = from->copy;
  next->start = start;
  next->at = at;
}

static uint32_t within_window(const struct logfs_fs_window *window, const uint64_t *offset) {
  if (*offset < window->start) return 0;
  return *offset - window->start < window->span ? (uint32_t)(*offset - window->start) : window->span;
}

static OWN_FRAME void lay(struct logfs_fs_window *window, struct range *range) {
  struct logfs_fs_extent old[LOGFS_FS_WINDOW_EXTENTS];
  const uint32_t start = within_window(window, &range->offset), end = within_window(window, &range->end);
  if (start >= end) return;
  const struct logfs_fs_extent *extent = old, *last = old + window->count - 1;
  logfs_copy((uint8_t *)old, (const uint8_t *)window->extents, sizeof old);
  window->count = 0;
  for (; extent <= last && extent->start < start; extent++) append(window, extent, extent->start);
  range->source.start = (uint32_t)range->offset - (uint32_t)window->start;
  append(window, &range->source, start);
  for (extent = old; extent <= last; extent++) {
    if (extent == last || extent[1].start > end) append(window, extent, extent->start > end ? extent->start : end);
  }
}

/* It notes the last run that starts by the window, so that the next window need not read those before it. */
static OWN_FRAME void lay_runs(struct logfs_fs *fs, struct logfs_fs_window *window) {
  struct cursor cursor;
  struct run run;
  struct range range;
  logfs_start_in_checkpoint(&cursor, fs, window->run_at);
  for (run.start = window->run_start;;) {
    const uint32_t start = within_window(window, &run.start);
    if (start == 0) {
      window->run_at = cursor.at;
      window->run_start = run.start;
    }
    if (start == window->span || !logfs_next_run(&cursor, &run)) break;
    for (; run.count > 0; run.count--, run.at += run.stride) {
      range.offset = run.start;
      range.end = run.start += run.length;
      range.source.copy = run.block;
      range.source.at = ADDRESS(NUMBERED, run.at % BEYOND_BLOCKS);
      lay(window, &range);
    }
  }
}

static OWN_FRAME struct logfs_fs_extent *first_of_kind(struct logfs_fs_window *window, uint32_t kind) {
  for (struct logfs_fs_extent *extent = window->extents; extent < window->extents + window->count; extent++) {
    if (KIND_OF(extent->at) == kind) return extent;
  }
  return 0;
}

/* Turns numbers in the checkpoint's table of blocks into sequences. No block has the sequence 0 of a lost range. */
static OWN_FRAME void look_up_blocks(struct logfs_fs *fs, struct logfs_fs_window *window) {
  struct cursor cursor;
  struct logfs_fs_extent *extent;
  copy_t copy = NO_COPY;
  logfs_start_in_checkpoint(&cursor, fs, fs->blocks_at);
  cursor.end = fs->root_at;
  for (uint32_t number = 0; (extent = first_of_kind(window, NUMBERED)) && is_sound(&cursor); number++) {
    copy += copy_at(0, logfs_signed(&cursor));
    for (; extent < window->extents + window->count; extent++) {
      if (KIND_OF(extent->at) != NUMBERED || (uint32_t)extent->copy != number) continue;
      extent->copy = copy;
      extent->at += ADDRESS(UNPLACED, 0) - ADDRESS(NUMBERED, 0);
    }
  }
}

/* A special file's detail is in its create record, or in the pieces that came last before that. */
static OWN_FRAME void lay_records(struct logfs_fs *fs, const struct logfs_fs_file *file) {
  struct replay replay;
  struct range range;
  for (logfs_start_replay(fs, &replay, 0); logfs_next_record(&replay);) {
    const uint32_t type = replay.type, is_own = replay.id == file->id;
    range.offset = LONG_FIELD(&replay, OFFSET);
    range.end = range.offset + LONG_FIELD(&replay, LENGTH);
    range.source.copy = replay.walk.cursor.copy;
    range.source.at = replay.bytes_at;
    if (type == TRUNCATE) range.end = LAST_COPY;
    if (type == LOST_RANGE) range.source.at = ADDRESS(LOST, 0);
    if (type == WRITE) {
      range.source.copy = copy_at(0, LONG_FIELD(&replay, SEQUENCE));
      range.source.at = ADDRESS(UNPLACED, replay.fields[AT] % BEYOND_BLOCKS);
    }
    const uint32_t laid = is_own ? OWN_CONTENT : file->is_special ? 1u << PIECE : 0;
    if (laid >> type & 1) lay(&fs->window, &range);
    if (is_own && type == CREATE_SPECIAL) return;
  }
}

static OWN_FRAME void place_blocks(struct logfs_fs *fs, struct logfs_fs_window *window) {
  struct replay replay;
  logfs_start_in_checkpoint(&replay.walk.cursor, fs, fs->notes_at);
  logfs_read_notes(&replay.walk.cursor);
  logfs_start_replay(fs, &replay, 0);
  replay.walk.reads_notes = true;
  while (first_of_kind(window, UNPLACED) && logfs_next_frame(&replay.walk)) continue;
}

/* The window has its new start. */
static void fill_window(struct logfs_fs *fs, struct logfs_fs_window *window, const struct logfs_fs_file *file) {
  if (window->id != file->id || window->start < window->run_start) {
    window->run_at = file->body;
    window->run_start = 0;
  }
  window->id = file->id;
  window->span = WIDEST_WINDOW;
  window->count = 1;
  window->extents->copy = NO_COPY;
  window->extents->at = ADDRESS(HOLE, 0);
  if (file->body != 0) {
    if (file->is_special) {
      window->extents->at = file->body + (uint32_t)window->start;
      return;
    }
    lay_runs(fs, window);
    look_up_blocks(fs, window);
  }
  if (file->body == 0 || logfs_may_have_changed(fs, file->id, false)) lay_records(fs, file);
  if (first_of_kind(window, UNPLACED)) place_blocks(fs, window);
}

static OWN_FRAME uint32_t read_extent(struct logfs_fs *fs, uint32_t offset, uint8_t *into, uint32_t length) {
  struct logfs_fs_window *window = &fs->window;
  struct logfs_fs_extent *extent = &window->extents[window->count - 1];
  uint32_t end = window->span;
  while (extent->start > offset) end = (extent--)->start;
  if (length > end - offset) length = end - offset;
  if (KIND_OF(extent->at) == HOLE) {
    logfs_fill(into, 0, length);
    return length;
  }
  struct cursor cursor;
  for (bool has_searched = false; KIND_OF(extent->at) != LOST; has_searched = true) {
    logfs_start(&cursor, fs, address_of(extent, offset), &extent->copy);
    const uint32_t done = logfs_take_into(&cursor, into, length);
    if (done > 0) return done;
    if (has_searched || !logfs_search_place(fs, extent)) break;
  }
  return 0;
}

uint32_t logfs_read_content(struct logfs_fs *fs, const struct logfs_fs_file *file, uint64_t offset, uint8_t *into,
                            uint32_t length) {
  struct logfs_fs_window *window = &fs->window;
  uint32_t done = 0;
  for (uint32_t piece = 1; done < length && piece > 0; done += piece, offset += piece) {
    if (window->id != file->id || offset - window->start >= window->span) {
      window->start = offset;
      fill_window(fs, window, file);
    }
    piece = fs->fault ? 0 : read_extent(fs, (uint32_t)(offset - window->start), into + done, length - done);
  }
  return done;
}

void logfs_open_node(const struct logfs_fs *fs, const struct node *node, struct logfs_fs_file *file) {
  file->size = node->size;
  file->id = node->as_folder.id;
  file->body = node->body;
  file->is_special = node->kind != LOGFS_FS_FILE;
  file->mount = fs->mount;
  file->log_end = fs->first_serial + fs->log_end;
}

/* The detail is in the checkpoint or the log, so a failure is theirs. */
bool logfs_read_detail(struct logfs_fs *fs, const struct node *node, void *into, uint32_t length) {
  struct logfs_fs_file file;
  logfs_open_node(fs, node, &file);
  if (logfs_read_content(fs, &file, node->other, into, length) == length) return true;
  fs->fault = LOG_FAULT;
  return false;
}
