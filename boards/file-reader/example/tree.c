/*
 * logfs-tree PAGE SPARE PAGES BLOCKS: prints all that the reader sees of a volume, as `logfs torture --reader` expects.
 * The chip starts erased. The input is a row of pages to put on it, each a little-endian number of four bytes and then
 * the raw page. The number FFFFFFFF stands alone, and asks for a listing, which ends with an empty line. A line is:
 *
 *   PATH TYPE ID MODE SIZE MTIME STALE [CONTENT]    an entry
 *   ! STATUS                                        the volume does not mount, or a call has failed
 *
 * CONTENT is a file's CRC-32, or the CRC-32 of a link's target and the ID that it leads to. Either can be "!STATUS".
 * PATH has %XX for spaces, controls, "%" and all that is not ASCII.
 */
#include <string.h>

#include "example.h"

enum { DEEPEST = 1024, PIECE = 5000 };
#define LIST 0xffffffffu

static struct logfs_boot_config flash;
static struct logfs_fs_config config;
static struct logfs_fs fs;
static uint8_t *image;
static char path[(DEEPEST + 1) * (LOGFS_FS_NAME_MAX + 1) + 1];
static uint32_t crc_of_byte[256];

static int read_image(void *context, uint32_t block, uint32_t page, uint32_t column, uint32_t length, uint8_t *into) {
  const size_t page_bytes = flash.page_size + flash.spare_size;
  (void)context;
  if (block >= flash.blocks || page >= flash.pages_per_block || column + length > page_bytes) abort();
  memcpy(into, image + ((size_t)block * flash.pages_per_block + page) * page_bytes + column, length);
  return 0;
}

static uint32_t crc32(uint32_t crc, const uint8_t *bytes, size_t length) {
  for (crc = ~crc; length > 0; length--) crc = crc >> 8 ^ crc_of_byte[(crc ^ *bytes++) & 0xff];
  return ~crc;
}

static void print_value(enum logfs_fs_status status, uint32_t value) {
  if (status == LOGFS_FS_OK) printf(" %lu", (unsigned long)value);
  else printf(" !%d", status);
}

/* Reads in pieces that do not fit the pages, and then goes back to the one in the middle. */
static void print_content(void) {
  static uint8_t bytes[PIECE];
  struct logfs_fs_file file;
  uint32_t crc = 0, middle_crc = 0, done = 0;
  enum logfs_fs_status status = logfs_fs_open(&fs, path, &file);
  const uint64_t middle = status == LOGFS_FS_OK ? file.size / PIECE / 2 * PIECE : 0;
  for (uint64_t offset = 0; status == LOGFS_FS_OK && offset < file.size; offset += done) {
    status = logfs_fs_read(&fs, &file, offset, bytes, PIECE, &done);
    crc = crc32(crc, bytes, done);
    if (offset == middle) middle_crc = crc32(0, bytes, done);
  }
  if (status == LOGFS_FS_OK) status = logfs_fs_read(&fs, &file, middle, bytes, PIECE, &done);
  if (status == LOGFS_FS_OK && crc32(0, bytes, done) != middle_crc) printf(" differs when read again:");
  print_value(status, crc);
}

static void print_link(void) {
  static char target[LOGFS_FS_TARGET_MAX + 1];
  struct logfs_fs_info info = {0};
  enum logfs_fs_status status = logfs_fs_readlink(&fs, path, target, sizeof target);
  print_value(status, crc32(0, (const uint8_t *)target, strlen(target)));
  status = logfs_fs_stat(&fs, path, &info);
  print_value(status, info.id);
}

static bool are_same(const struct logfs_fs_info *a, const struct logfs_fs_info *b) {
  return a->type == b->type && a->id == b->id && a->mode == b->mode && a->size == b->size && a->mtime == b->mtime &&
         a->may_be_stale == b->may_be_stale;
}

static void print_entry(const struct logfs_fs_info *info) {
  struct logfs_fs_info found;
  for (const unsigned char *at = (const unsigned char *)path; *at != 0; at++) {
    printf(*at <= ' ' || *at == '%' || *at > '~' ? "%%%02X" : "%c", *at);
  }
  printf(" %d %lu %lo %llu %lu %d", info->type, (unsigned long)info->id, (unsigned long)info->mode,
         (unsigned long long)info->size, (unsigned long)info->mtime, info->may_be_stale);
  if (logfs_fs_lstat(&fs, path, &found) != LOGFS_FS_OK || !are_same(info, &found)) printf(" differs by its path:");
  if (info->type == LOGFS_FS_FILE) print_content();
  if (info->type == LOGFS_FS_SYMLINK) print_link();
  putchar('\n');
}

/* `path` is the folder's, and its children's names go after the first `length` bytes. */
static void print_folder(size_t length, int depth) {
  struct logfs_fs_folder folder;
  struct logfs_fs_info info;
  enum logfs_fs_status status = depth > DEEPEST ? LOGFS_FS_DAMAGED : logfs_fs_opendir(&fs, path, &folder);
  if (status == LOGFS_FS_OK) {
    char *name = path + length + 1;
    path[length] = '/';
    while ((status = logfs_fs_readdir(&fs, &folder, name, LOGFS_FS_NAME_MAX + 1, &info)) == LOGFS_FS_OK) {
      print_entry(&info);
      if (info.type == LOGFS_FS_FOLDER) print_folder(strlen(path), depth + 1);
    }
    if (status == LOGFS_FS_NOT_FOUND) return;
  }
  printf("! %d\n", status);
}

static void print_volume(void) {
  struct logfs_fs_info info;
  enum logfs_fs_status status = logfs_fs_mount(&fs, &config);
  strcpy(path, "/");
  if (status == LOGFS_FS_OK) status = logfs_fs_stat(&fs, path, &info);
  if (status == LOGFS_FS_OK) {
    print_entry(&info);
    print_folder(0, 0);
  } else {
    printf("! %d", status);
    if (status == LOGFS_FS_UNSUPPORTED) putchar(' '), print_status(stdout, &fs, status);
    else putchar('\n');
  }
  putchar('\n');
  fflush(stdout);
}

/* Returns false if the input is not as it should be. */
static bool serve(size_t pages, size_t page_bytes) {
  uint8_t bytes[4];
  size_t found;
  while ((found = fread(bytes, 1, sizeof bytes, stdin)) == sizeof bytes) {
    const uint32_t page = bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
    if (page == LIST) print_volume();
    else if (page >= pages || fread(image + page * page_bytes, page_bytes, 1, stdin) != 1) return false;
  }
  return found == 0;
}

int main(int argc, char **argv) {
  if (argc != 5 || !configure(argv + 1, &flash, &config)) {
    fputs("usage: logfs-tree PAGE SPARE PAGES BLOCKS\n", stderr);
    return 2;
  }
  for (uint32_t byte = 0; byte < 256; byte++) {
    uint32_t crc = byte;
    for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320u : 0);
    crc_of_byte[byte] = crc;
  }
  const size_t pages = (size_t)flash.blocks * flash.pages_per_block, page_bytes = flash.page_size + flash.spare_size;
  static uint32_t tables[LOGFS_BOOT_TABLE_WORDS(24)];
  config.tables = tables;
  config.table_words = sizeof tables / sizeof *tables;
  flash.read = read_image;
  image = memset(allocate(pages * page_bytes), 0xff, pages * page_bytes);
  const bool is_whole = serve(pages, page_bytes);
  free(image);
  release(&flash, &config);
  if (!is_whole) fputs("a page of the input is cut short, or is not on the chip\n", stderr);
  return !is_whole;
}
