/* The upper half of the file reader: records, the entries of the snapshot, and what the two say of one entry. */
#ifndef LOGFS_FS_TREE_H
#define LOGFS_FS_TREE_H

#include "journal.h"

enum { ROOT_ID = 0 };
/* A reader must know the low 16 features of the file system, and this one knows the first. */
enum { UNKNOWN_FEATURES = 0xfffe };

/* replay.c */

enum record_type {
  CREATE_FILE = 1,
  CREATE_FOLDER,
  REMOVE,
  TRUNCATE,
  WRITE,
  INLINE_WRITE,
  LOST_RANGE,
  WSTAT,
  FEATURES,
  CREATE_SPECIAL,
  LINK,
  XATTR,
  INHERIT,
  PIECE,
  RECORD_TYPES
};

/* The fields of records. An owner is a uid, a gid or a muid. */
enum field { PARENT = 1, NAME, MODE, OWNER, MTIME, OTHER, AT, BYTES, VALUE, OFFSET, LENGTH, SEQUENCE };
#define HAS(field) (1u << (field))

/* A pass over the records. */
struct replay {
  struct walk walk;
  /* The record that it has reached, and how many that makes. */
  uint32_t type, id, number;
  /* Its fields. Those that it lacks are 0. */
  uint32_t has;
  /* Addresses in the frame's block. A value that was staged in pieces has its offset among them as OTHER. */
  uint32_t name_at, bytes_at;
  /* A text or a value has its length here. */
  uint32_t fields[OFFSET];
  uint64_t longs[SEQUENCE + 1 - OFFSET];
};
#define LONG_FIELD(replay, field) ((replay)->longs[(field) - OFFSET])

void logfs_start_replay(struct logfs_fs *fs, struct replay *replay, uint32_t watched);
bool logfs_next_record(struct replay *replay);
/* For the mount's pass: remembers that the log changes the record's entry. */
void logfs_mark_changed(struct logfs_fs *fs, const struct replay *replay);
/* If not, the checkpoint has the last word on the entry. */
bool logfs_may_have_changed(const struct logfs_fs *fs, uint32_t id, bool mtime_matters);

/* snapshot.c */

/* The two tables of the index. */
enum { STRETCH_BYTES = 12, SLOT_BYTES = 2 };

/* A node's kind is a logfs_fs_type, or one of these. `logfs_reach` turns the last two into types. */
enum { NOTHING = 0, SPECIAL_NODE = 14, HARD_LINK = 15 };
/* The four kinds in the order of the snapshot, four bits each. */
#define STORED_KINDS (LOGFS_FS_FILE | LOGFS_FS_FOLDER << 4 | SPECIAL_NODE << 8 | HARD_LINK << 12)

/* One entry. */
struct node {
  /* Of a folder: its children in the checkpoint. `scan` stands after the entry itself, and `id` is every node's. */
  struct logfs_fs_folder as_folder;
  uint32_t kind, mode, mtime;
  /* Its number among the entries of the checkpoint. */
  uint32_t number;
  /* The record that last gave it a folder, and that folder. 0 if it is where the checkpoint has it. */
  uint32_t arrival, parent;
  uint32_t is_removed, is_stale;
  /* Where the checkpoint has its extents or its detail, or 0. */
  uint32_t body;
  /* The node of a hard link. For a special file, where in its content the detail starts, and later the target. */
  uint32_t other;
  uint32_t name_at, name_length;
  copy_t name_copy;
  uint64_t size;
};

/* A run of extents, which starts at `start` in its file. */
struct run {
  uint32_t length, block, at, count, stride;
  uint64_t start;
};

/* Reads all of a checkpoint that comes before its entries, and finds its index. */
enum logfs_fs_status logfs_open_checkpoint(struct logfs_fs *fs);
void logfs_verify_checkpoint(struct logfs_fs *fs);
/* `start` must be where the run before it ended. */
bool logfs_next_run(struct cursor *cursor, struct run *run);
/* Goes on from the node's own scan. */
bool logfs_next_entry(struct logfs_fs *fs, struct node *node);

/* search.c */

struct name {
  const char *bytes;
  uint32_t length;
};

enum key { BY_ID, BY_NAME, BY_NUMBER, BY_CHILD };

/* A search among the entries of the checkpoint. */
struct query {
  enum key key;
  /* An ID, or the number of the entry or of one of its children. */
  uint32_t value;
  /* Only BY_NAME. */
  const struct logfs_fs_folder *folder;
  const struct name *name;
};

/* Whether the bytes at an address start with the name. */
bool logfs_starts_with(struct logfs_fs *fs, const copy_t *copy, uint32_t at, const struct name *name);
bool logfs_is_called(struct logfs_fs *fs, const struct node *node, const struct name *name);
bool logfs_search(struct logfs_fs *fs, const struct query *query, struct node *node);

/* nodes.c */

bool logfs_is_draft(struct logfs_fs *fs, const struct node *node);
bool logfs_is_child(const struct node *node, const struct logfs_fs_folder *folder);
/* Applies what the log says of the entry. */
void logfs_update(struct logfs_fs *fs, struct node *node);
void logfs_load_node(struct logfs_fs *fs, uint32_t id, struct node *node);
bool logfs_find_child(struct logfs_fs *fs, const struct logfs_fs_folder *folder, const struct name *name,
                      struct node *node);
/* Goes from a hard link to its node, and reads a special file's detail. */
void logfs_reach(struct logfs_fs *fs, struct node *node);

/* content.c */

void logfs_open_node(const struct logfs_fs *fs, const struct node *node, struct logfs_fs_file *file);
/* Returns how many bytes it could read. */
uint32_t logfs_read_content(struct logfs_fs *fs, const struct logfs_fs_file *file, uint64_t offset, uint8_t *into,
                            uint32_t length);
/* From a special file's detail, at `other`. */
bool logfs_read_detail(struct logfs_fs *fs, const struct node *node, void *into, uint32_t length);

/* mount.c */

/*
 * Ends one try at a call. After a fault it looks at the volume anew, and returns true if the call is to be tried again.
 * If it gives up, it sets `status`. `tries` starts as 0.
 */
bool logfs_recover(struct logfs_fs *fs, uint32_t *tries, enum logfs_fs_status *status);

#endif
