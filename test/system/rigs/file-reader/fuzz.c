/*
 * One layout's half of the fuzzer. An input is a row of chunks that describe a chip, and this lays them out with every
 * CRC and code right, so that a mutation reaches the parsers. A mark ends each chunk, and its first byte says what it
 * is. Inserted and removed bytes thus shift only their own chunk.
 */
#include <libdeflate.h>
#include <stdlib.h>
#include <string.h>

#include "logfs_fs.h"

#define IS_NOR (LOGFS_BOOT_LAYOUT == LOGFS_BOOT_NOR)
#define CHECK(condition) ((condition) ? (void)0 : abort())

enum { BLOCKS = 40, PAGE = IS_NOR ? 256 : 2048, SPARE = IS_NOR ? 0 : 64, PAGES = IS_NOR ? 16 : 32 };
enum { BLOCK_BYTES = PAGES * (PAGE + SPARE), TAG_BYTES = IS_NOR ? 36 : 23, NOR_HEADER = 44 };
enum { KIND_LOG = 2, KIND_ANCHOR = 5, LARGEST_CHUNK = 65000 };
/* One input is given this many entries, so that one with thousands is still quick. */
enum { MOST_ENTRIES = 20, DEEPEST = 5 };

enum chunk {
  /* A block's number, and the fields of its tag. */
  BLOCK,
  /* Content from the next page on. */
  CONTENT,
  /* The same, with its length before it: a checkpoint of one part. */
  CHECKPOINT,
  /* The first part of a frame. */
  RECORDS,
  /* The rest of a frame. */
  TRAILER,
  /* A frame with its two sizes as they are given. */
  FRAME,
  /* A number of pages of zeros. */
  ZEROS,
  /* A number of pages that stay blank. */
  BLANKS,
  /* Spoils the last page, at an offset and with a pattern. */
  DAMAGE,
  /* Has some reads fail: a bit for each, in a cycle. */
  FLAKY,
  CHUNK_KINDS
};
static const uint8_t MARK[] = {0xf5, 0xa7, 0x3c};

static uint8_t chip[BLOCKS][BLOCK_BYTES];
static uint32_t written[BLOCKS];
static uint64_t generator;

static struct {
  uint32_t block, page, stride, first, pages;
  uint8_t tag[TAG_BYTES];
  uint8_t *last_page;
  const uint8_t *records;
  size_t records_size;
  uint32_t flaky_block, flaky_pattern, flaky_reads, entries;
} state;

#define UNWATCHED __attribute__((no_sanitize("address", "undefined")))

static void put(uint8_t *at, uint32_t value, int bytes) {
  for (int index = 0; index < bytes; index++) at[index] = (uint8_t)(value >> 8 * index);
}

static uint32_t get(const uint8_t *at, int bytes) { return bytes == 0 ? 0 : *at | get(at + 1, bytes - 1) << 8; }

/* The 4-bit BCH code of a tag. Data needs none, since a page that passes its CRC is not corrected. */
UNWATCHED static void put_parity(uint8_t *tag, size_t length) {
  uint64_t rest = 0;
  for (size_t bit = 0; bit < 8 * length; bit++) {
    rest = rest << 1 ^ (uint64_t)(~tag[bit / 8] >> (7 - bit % 8) & 1) << 52;
    if (rest >> 52) rest ^= generator;
  }
  for (size_t index = 0; index < 7; index++) tag[length + index] = (uint8_t)~(rest << 4 >> 8 * (6 - index));
}

static void prepare(void) {
  static const uint32_t minimal_polynomials[] = {0x201b, 0x26b1, 0x2993, 0x274f};
  generator = 1;
  for (int index = 0; index < 4; index++) {
    uint64_t product = 0;
    for (int bit = 0; bit < 14; bit++) product ^= minimal_polynomials[index] >> bit & 1 ? generator << bit : 0;
    generator = product;
  }
  memset(chip, 0xff, sizeof chip);
}

static uint32_t round_up(uint32_t bytes, uint32_t unit) { return (bytes + unit - 1) / unit * unit; }
static uint32_t content_size(void) { return IS_NOR ? state.stride - 4 : PAGE; }

static void begin_block(const uint8_t *bytes, size_t size) {
  if (size < 1 + TAG_BYTES) return;
  state.block = bytes[0] % BLOCKS;
  state.page = state.first = 0;
  state.stride = PAGE + SPARE;
  memcpy(state.tag, bytes + 1, TAG_BYTES);
  if (IS_NOR) {
    uint8_t *header = chip[state.block];
    const uint32_t unit = get(state.tag + 14, 2) % 1024 ? get(state.tag + 14, 2) % 1024 : 1, kind = state.tag[1];
    memcpy(header, "lgfs", 4);
    memcpy(header + 4, state.tag, TAG_BYTES);
    put(header + 40, libdeflate_crc32(0, header, 40), 4);
    memcpy(header + NOR_HEADER, header, NOR_HEADER);
    if (written[state.block] < 2 * NOR_HEADER) written[state.block] = 2 * NOR_HEADER;
    state.first = round_up(2 * NOR_HEADER, unit);
    /* A byte more asks for an anchor as release 0.1.0 wrote them. */
    state.stride = round_up(kind == KIND_LOG || (kind == KIND_ANCHOR && size == 1 + TAG_BYTES) ? 32 : 260, unit);
  }
  state.pages = (BLOCK_BYTES - state.first) / state.stride;
}

static void put_pages(const uint8_t *bytes, size_t size) {
  for (size_t done = 0; done < size && state.page < state.pages; done += content_size(), state.page++) {
    const uint32_t at = state.first + state.page * state.stride;
    uint8_t *page = state.last_page = chip[state.block] + at, *end = page + content_size();
    memset(page, 0xff, state.stride);
    memcpy(page, bytes + done, size - done < content_size() ? size - done : content_size());
    if (written[state.block] < at + state.stride) written[state.block] = at + state.stride;
    if (IS_NOR) {
      put(end, libdeflate_crc32(libdeflate_crc32(0, state.tag + 3, 8) + state.page, page, content_size()), 4);
    } else {
      memcpy(end + 2, state.tag, TAG_BYTES);
      put(end + 25, libdeflate_crc32(state.page, page, PAGE + 25), 4);
      put_parity(end + 2, 27);
    }
  }
}

static void put_frame(uint8_t *frame, size_t size) {
  const size_t claimed = get(frame + 4, 2), checked = claimed >= 4 && claimed < size ? claimed : size;
  put(frame, libdeflate_crc32(get(state.tag + 6, 4) + state.page, frame + 4, checked - 4), 4);
  put_pages(frame, size);
}

static void lay_out(enum chunk kind, const uint8_t *bytes, size_t size) {
  static const uint8_t zeros[2048];
  static uint8_t joined[2 * LARGEST_CHUNK + 8];
  const uint32_t count = size > 0 ? bytes[0] : 0;
  if (kind == BLOCK) begin_block(bytes, size);
  if (state.pages == 0) return;
  if (kind == CONTENT) put_pages(bytes, size);
  if (kind == BLANKS) state.page += count;
  for (uint32_t page = 0; kind == ZEROS && page < count; page++) put_pages(zeros, 1);
  if (kind == RECORDS) {
    state.records = bytes;
    state.records_size = size;
  } else if (kind == TRAILER) {
    put(joined + 4, (uint32_t)(8 + state.records_size + size), 2);
    put(joined + 6, (uint32_t)state.records_size, 2);
    if (state.records_size > 0) memcpy(joined + 8, state.records, state.records_size);
    memcpy(joined + 8 + state.records_size, bytes, size);
    put_frame(joined, 8 + state.records_size + size);
  } else if (kind == CHECKPOINT || (kind == FRAME && size >= 4)) {
    put(joined, (uint32_t)size + 4, 4);
    memcpy(joined + 4, bytes, size);
    if (kind == FRAME) put_frame(joined, size + 4);
    else put_pages(joined, size + 4);
  } else if (kind == DAMAGE && size >= 3 && state.last_page) {
    uint8_t *at = state.last_page + get(bytes, 2) % state.stride;
    if (at < chip[BLOCKS - 1] + BLOCK_BYTES) *at ^= bytes[2];
    written[(at - chip[0]) / BLOCK_BYTES % BLOCKS] = BLOCK_BYTES;
  } else if (kind == FLAKY && size >= 4) {
    state.flaky_block = state.block;
    state.flaky_pattern = get(bytes, 4);
  }
}

static size_t find_mark(const uint8_t *data, size_t at, size_t size) {
  for (const uint8_t *first; size - at >= sizeof MARK && (first = memchr(data + at, MARK[0], size - at - 2)); at++) {
    at = (size_t)(first - data);
    if (first[1] == MARK[1] && first[2] == MARK[2]) return at;
  }
  return size;
}

static int read_chip(void *context, uint32_t block, uint32_t page, uint32_t column, uint32_t length, uint8_t *into) {
  (void)context;
  CHECK(block < BLOCKS && page < PAGES && column <= PAGE + SPARE && length <= PAGE + SPARE - column);
  memcpy(into, chip[block] + page * (PAGE + SPARE) + column, length);
  return block == state.flaky_block && state.flaky_pattern >> state.flaky_reads++ / 2 % 32 & 1;
}

/* Each buffer has just the size that the reader is told, so that a sanitizer sees a byte too many. */
static void read_file(struct logfs_fs *fs, const char *path) {
  enum { LENGTH = 3000 };
  struct logfs_fs_file file;
  if (logfs_fs_open(fs, path, &file) != LOGFS_FS_OK) return;
  uint8_t *into = malloc(LENGTH);
  const uint64_t offsets[] = {0, file.size - 1, file.size / 2};
  for (int index = 0; index < (file.size > LENGTH ? 3 : 1); index++) {
    uint32_t done;
    const enum logfs_fs_status status = logfs_fs_read(fs, &file, offsets[index], into, LENGTH, &done);
    const uint64_t left = file.size - offsets[index], wanted = left < LENGTH ? left : LENGTH;
    CHECK(status == LOGFS_FS_OK ? done == wanted : done <= wanted);
    CHECK(status == LOGFS_FS_OK || status == LOGFS_FS_DAMAGED || status == LOGFS_FS_UNSUPPORTED);
  }
  free(into);
}

static void visit(struct logfs_fs *fs, char *path, int depth) {
  enum { NAME = 40, TARGET = 2000 };
  struct logfs_fs_folder folder;
  struct logfs_fs_info info;
  if (depth > DEEPEST || logfs_fs_opendir(fs, path, &folder) != LOGFS_FS_OK) return;
  char *end = path + strlen(path), *name = malloc(NAME), *target = malloc(TARGET);
  while (state.entries++ < MOST_ENTRIES) {
    const enum logfs_fs_status status = logfs_fs_readdir(fs, &folder, name, NAME, &info);
    if (status != LOGFS_FS_OK && status != LOGFS_FS_NO_ROOM) break;
    strcpy(stpcpy(end, "/"), name);
    if (info.type == LOGFS_FS_FILE) read_file(fs, path);
    if (info.type == LOGFS_FS_FOLDER) visit(fs, path, depth + 1);
    if (info.type != LOGFS_FS_SYMLINK) continue;
    if (logfs_fs_readlink(fs, path, target, TARGET) == LOGFS_FS_OK) CHECK(strlen(target) < TARGET);
    logfs_fs_stat(fs, path, &info);
  }
  strcpy(end, "/../missing");
  logfs_fs_lstat(fs, path, &info);
  *end = 0;
  free(name);
  free(target);
}

/* Returns how many entries it came to. `options` chooses the optional buffers. */
uint32_t FUZZ(const uint8_t *data, size_t size, uint32_t options) {
  static uint32_t tables[LOGFS_BOOT_TABLE_WORDS(IS_NOR ? 0 : 4)];
  if (generator == 0) prepare();
  for (int block = 0; block < BLOCKS; block++) memset(chip[block], 0xff, written[block]);
  memset(written, 0, sizeof written);
  memset(&state, 0, sizeof state);
  for (size_t at = 0, end; at < size; at = end + sizeof MARK) {
    end = find_mark(data, at, size);
    if (end > at && end - at < LARGEST_CHUNK) lay_out(data[at] % CHUNK_KINDS, data + at + 1, end - at - 1);
  }

  const uint32_t buffer_size = IS_NOR ? (options & 4 ? 512 : 260) : PAGE + SPARE;
  const uint32_t path_size = options & 2 ? 64 : 4200, frame_size = options & 1 ? 0 : 2048;
  const struct logfs_boot_config flash = {
      read_chip, 0, PAGE, SPARE, PAGES, BLOCKS, 0, malloc(buffer_size), buffer_size, 0, 0};
  const struct logfs_fs_config config = {&flash, malloc(path_size), path_size, frame_size ? malloc(frame_size) : 0,
                                         frame_size, tables, options & 16 ? 0 : sizeof tables / sizeof *tables};
  struct logfs_fs *fs = malloc(sizeof *fs);
  char path[512] = "/";
  /* A careless caller goes on after a mount has failed. */
  if (logfs_fs_mount(fs, &config) == LOGFS_FS_OK || options & 8) visit(fs, path, 0);
  free(fs);
  free(config.frame);
  free(config.path);
  free(flash.buffer);
  return state.entries;
}
