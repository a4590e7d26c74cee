/*
 * Reads the files of a large-page or nor logfs volume. Freestanding C99: no allocation, no library calls, no writable
 * globals, and no writes to flash. Compile every .c file of this folder and of boot-reader with the same
 * LOGFS_BOOT_LAYOUT. Nothing may change the volume while it is mounted. See docs/file-reader.md.
 */
#ifndef LOGFS_FS_H
#define LOGFS_FS_H

#include "logfs_boot.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The most bytes of a name and of a symbolic link's target, without a final zero. */
#define LOGFS_FS_NAME_MAX 1024
#define LOGFS_FS_TARGET_MAX 4095

enum logfs_fs_status {
  LOGFS_FS_OK = 0,
  /* The chip has no volume, or its format was cut short. */
  LOGFS_FS_NO_VOLUME = 1,
  /* The `lack` of the mount says why. Any call may give it, since a mount does not read every block's tag. */
  LOGFS_FS_UNSUPPORTED = 2,
  /* One of the caller's buffers is too small. */
  LOGFS_FS_NO_ROOM = 3,
  /* There is no such path, or a listing has ended. */
  LOGFS_FS_NOT_FOUND = 4,
  /* What was asked for cannot be read, or a lost part of the log may have changed it. */
  LOGFS_FS_DAMAGED = 5,
  LOGFS_FS_NOT_FOLDER = 6,
  /* It is a folder or a special file. */
  LOGFS_FS_NOT_FILE = 7,
  LOGFS_FS_NOT_LINK = 8,
  /* The path leads through more than 40 symbolic links. */
  LOGFS_FS_LOOP = 9
};

/* Why a volume is refused. All but the first come with a number. */
enum logfs_fs_lack {
  /* The geometry suits neither the layout nor the volume. */
  LOGFS_FS_LACKS_GEOMETRY = 0,
  LOGFS_FS_LACKS_VERSION = 1,
  /* A bit of a tag's features. */
  LOGFS_FS_LACKS_LAYOUT_FEATURE = 2,
  /* A bit of the file system's features. */
  LOGFS_FS_LACKS_FEATURE = 3
};

/* These are the top four bits of a Unix mode. */
enum logfs_fs_type {
  LOGFS_FS_FIFO = 1,
  LOGFS_FS_CHARACTER_DEVICE = 2,
  LOGFS_FS_FOLDER = 4,
  LOGFS_FS_BLOCK_DEVICE = 6,
  LOGFS_FS_FILE = 8,
  LOGFS_FS_SYMLINK = 10,
  LOGFS_FS_SOCKET = 12
};

struct logfs_fs_config {
  /* The chip and the page buffer. It needs no map. */
  const struct logfs_boot_config *flash;
  /* For a path that leads through a symbolic link: room for the target, the rest of the path and a final zero. */
  char *path;
  uint32_t path_size;
  /*
   * Optional: keeps the log's last frame, which a cut may have left reading well only at times. The longest has 2,048
   * bytes, or a page's data if that is more. Without it, a call after such a cut may give LOGFS_FS_DAMAGED.
   */
  uint8_t *frame;
  uint32_t frame_size;
  /* Optional: as for logfs_boot_open_fast, and used only if LOGFS_BOOT_TABLES is defined. */
  uint32_t *tables;
  uint32_t table_words;
};

struct logfs_fs_info {
  /* Of a file's content or of a link's target, and otherwise 0. */
  uint64_t size;
  enum logfs_fs_type type;
  /* All hard links to one file have the same. */
  uint32_t id;
  /* The permissions, and the set-ID and sticky bits. */
  uint32_t mode;
  /* Seconds since 1970. It is 0 for a folder. */
  uint32_t mtime;
  /* A part of the log is lost that may have changed it. Its content is then refused. */
  bool may_be_stale;
};

/* An open file. It needs no closing. */
struct logfs_fs_file {
  uint64_t size;

  /* The rest is private. */
  uint32_t id, body, is_special, mount, log_end;
};

/* Private: a place among the entries of the checkpoint. */
struct logfs_fs_scan {
  uint32_t at, number, end;
};

/* A listing. It needs no closing, and all of it is private. */
struct logfs_fs_folder {
  struct logfs_fs_scan scan;
  uint32_t id, first_child, children;
  uint32_t arrival, mount;
};

/* Private. */
enum { LOGFS_FS_WINDOW_BLOCKS = 8, LOGFS_FS_WINDOW_EXTENTS = 12 };
enum { LOGFS_FS_FILTER_BYTES = 32, LOGFS_FS_SPOILT_BLOCKS = 4 };

/* Private: the first blocks of one kind from `from` on, in order. There are no more unless it is full. */
struct logfs_fs_blocks {
  uint64_t from;
  uint32_t count;
  uint64_t copies[LOGFS_FS_WINDOW_BLOCKS];
};

/* Private: bytes of a file that lie in one piece. It ends where the next one starts. */
struct logfs_fs_extent {
  uint64_t copy;
  uint32_t start, at;
};

/* Private: the next extents of one file, from `start` on, and the run in the checkpoint that they start in. */
struct logfs_fs_window {
  uint32_t id, count, span, run_at;
  uint64_t start, run_start;
  struct logfs_fs_extent extents[LOGFS_FS_WINDOW_EXTENTS];
};

/* Private: a block that the notes name, by the low 32 bits of its sequence. Its place counts from 1. */
struct logfs_fs_witness {
  uint32_t place, sequence;
};

/* A mounted volume. One call at a time may use it. */
struct logfs_fs {
  /* Private. */
  const struct logfs_fs_config *config;
  uint32_t mount;

  /* Set with LOGFS_FS_UNSUPPORTED. */
  enum logfs_fs_lack lack;
  uint32_t lack_number;
  /* How many frames of the log are lost. A cut loses none. */
  uint32_t lost_frames;

  /* The rest is private. What is used most comes first, which makes the code smaller. */
  uint32_t fault, verified;
  uint32_t page_size, capacity, page_at, page_bytes;
  uint32_t checkpoint_end, root_at, slots, stretches_at, features, highest_id;
  uint32_t first_serial, log_end, proven, last_at, kept, notes_at;
  uint32_t next_sequence, oddities;
  uint64_t checkpoint;
  struct logfs_fs_witness highest, fallback;
  uint64_t page_copy, last_copy, log_start, newest;
  uint32_t first_at, blocks_at, slots_at, stretches, shift, small_page_size, small_capacity;
  /* Blocks, from 1, whose tags cannot be read. Each is one of the `oddities` until a note says that it is bad. */
  uint16_t spoilt[LOGFS_FS_SPOILT_BLOCKS];
  uint8_t changed[LOGFS_FS_FILTER_BYTES];
  struct logfs_fs_blocks parts, log;
  struct logfs_fs_window window;
  uint64_t ceiling;
  struct logfs_boot boot;
};

/* `config` and its buffers must last as long as `fs` is used. Use no file or listing of an earlier mount after it. */
enum logfs_fs_status logfs_fs_mount(struct logfs_fs *fs, const struct logfs_fs_config *config);

/*
 * Every path starts at the root, and must not lie in the config's own buffers. Links resolve inside the volume, and
 * permissions are not checked.
 */
enum logfs_fs_status logfs_fs_stat(struct logfs_fs *fs, const char *path, struct logfs_fs_info *info);
/* The same, but a symbolic link at the end of the path is not followed. */
enum logfs_fs_status logfs_fs_lstat(struct logfs_fs *fs, const char *path, struct logfs_fs_info *info);
/* Copies the target of a symbolic link, with a final zero. */
enum logfs_fs_status logfs_fs_readlink(struct logfs_fs *fs, const char *path, char *target, uint32_t capacity);

enum logfs_fs_status logfs_fs_open(struct logfs_fs *fs, const char *path, struct logfs_fs_file *file);
/*
 * Copies `length` bytes from `offset`, or as many as the file has there, and sets `done` to their number. After an
 * error, `done` counts the good bytes before the damage, and the rest of `into` is as it was.
 */
enum logfs_fs_status logfs_fs_read(struct logfs_fs *fs, struct logfs_fs_file *file, uint64_t offset, void *into,
                                   uint32_t length, uint32_t *done);

enum logfs_fs_status logfs_fs_opendir(struct logfs_fs *fs, const char *path, struct logfs_fs_folder *folder);
/*
 * Gives the next entry as logfs_fs_lstat would, in no set order, and LOGFS_FS_NOT_FOUND after the last. A name that
 * does not fit is cut short, with LOGFS_FS_NO_ROOM, and the listing can go on.
 */
enum logfs_fs_status logfs_fs_readdir(struct logfs_fs *fs, struct logfs_fs_folder *folder, char *name,
                                      uint32_t capacity, struct logfs_fs_info *info);

#ifdef __cplusplus
}
#endif

#endif
