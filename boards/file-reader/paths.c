/* Paths, and the calls that take one. */
#include "tree.h"

enum { MOST_LINKS = 40, MODE_BITS = 07777 };

static OWN_FRAME uint32_t parent_of(struct logfs_fs *fs, struct node *node) {
  struct query query;
  if (node->arrival != 0) return node->parent;
  query.key = BY_CHILD;
  query.value = node->number;
  return logfs_search(fs, &query, node) ? node->as_folder.id : ROOT_ID;
}

/* Adds no final zero. No true target has a zero in it. */
static enum logfs_fs_status copy_target(struct logfs_fs *fs, const struct node *link, char *into) {
  uint32_t left = (uint32_t)link->size;
  if (link->is_stale || !logfs_read_detail(fs, link, into, left)) return LOGFS_FS_DAMAGED;
  while (left > 0 && into[left - 1] != 0) left--;
  return left == 0 ? LOGFS_FS_OK : LOGFS_FS_DAMAGED;
}

/* Puts a link's target before the rest of the path, at the end of the buffer. */
static enum logfs_fs_status follow_link(struct logfs_fs *fs, const struct node *link, const char **path) {
  const struct logfs_fs_config *config = fs->config;
  const uint32_t size = (uint32_t)link->size;
  uint32_t rest = 1;
  while ((*path)[rest - 1] != 0) rest++;
  if (size + rest > config->path_size) return LOGFS_FS_NO_ROOM;
  char *joined = config->path + config->path_size - rest - size;
  logfs_copy((uint8_t *)joined + size, (const uint8_t *)*path, rest);
  *path = joined;
  return copy_target(fs, link, joined);
}

static enum logfs_fs_status walk_path(struct logfs_fs *fs, const char *path, bool follows, struct node *node) {
  struct logfs_fs_folder folder;
  struct name name;
  if (*path == 0) return LOGFS_FS_NOT_FOUND;
  logfs_load_node(fs, ROOT_ID, node);
  for (uint32_t links = 0;;) {
    if (node->kind == NOTHING || fs->fault) return LOGFS_FS_NOT_FOUND;
    if (*path == '/' && node->kind != LOGFS_FS_FOLDER) return LOGFS_FS_NOT_FOLDER;
    while (*path == '/') path++;
    if (*path == 0) return LOGFS_FS_OK;
    for (name.bytes = path; *path != 0 && *path != '/';) path++;
    name.length = (uint32_t)(path - name.bytes);
    if (name.length <= 2 && name.bytes[0] == '.' && path[-1] == '.') {
      if (name.length == 2) logfs_load_node(fs, parent_of(fs, node), node);
      continue;
    }
    logfs_copy((uint8_t *)&folder, (const uint8_t *)&node->as_folder, sizeof folder);
    if (!logfs_find_child(fs, &folder, &name, node) || logfs_is_draft(fs, node)) return LOGFS_FS_NOT_FOUND;
    logfs_reach(fs, node);
    if (node->kind != LOGFS_FS_SYMLINK || (!follows && *path == 0)) continue;
    if (++links > MOST_LINKS) return LOGFS_FS_LOOP;
    const enum logfs_fs_status status = follow_link(fs, node, &path);
    if (status != LOGFS_FS_OK) return status;
    logfs_load_node(fs, *path == '/' ? ROOT_ID : folder.id, node);
  }
}

static void copy_scan(struct logfs_fs_folder *into, const struct logfs_fs_folder *from) {
  logfs_copy((uint8_t *)&into->scan, (const uint8_t *)&from->scan, sizeof into->scan);
}

static OWN_FRAME void describe(const struct node *node, struct logfs_fs_info *info) {
  info->size = node->size;
  info->type = (enum logfs_fs_type)node->kind;
  info->id = node->as_folder.id;
  info->mode = node->mode & MODE_BITS;
  info->mtime = node->kind == LOGFS_FS_FOLDER ? 0 : node->mtime;
  info->may_be_stale = node->is_stale;
}

/* A listing cannot go over to another checkpoint half way, so it makes sure of this one first. */
static enum logfs_fs_status start_listing(struct logfs_fs *fs, struct node *node, struct logfs_fs_folder *folder) {
  struct query query;
  if (node->kind != LOGFS_FS_FOLDER) return LOGFS_FS_NOT_FOLDER;
  logfs_verify_checkpoint(fs);
  logfs_copy((uint8_t *)folder, (const uint8_t *)&node->as_folder, sizeof *folder);
  folder->mount = fs->mount;
  query.key = BY_NUMBER;
  query.value = folder->first_child - 1;
  if (folder->children == 0) return LOGFS_FS_OK;
  logfs_search(fs, &query, node);
  copy_scan(folder, &node->as_folder);
  return LOGFS_FS_OK;
}

static enum logfs_fs_status read_target(struct logfs_fs *fs, const struct node *node, char *into, uint32_t capacity) {
  const uint32_t size = (uint32_t)node->size;
  if (node->kind != LOGFS_FS_SYMLINK) return LOGFS_FS_NOT_LINK;
  if (size >= capacity) return LOGFS_FS_NO_ROOM;
  into[size] = 0;
  return copy_target(fs, node, into);
}

/* The calls that follow a link at the end of the path come first. */
enum call { STAT, OPEN, OPENDIR, LSTAT, READLINK };

static enum logfs_fs_status call(struct logfs_fs *fs, const char *path, void *result, uint32_t capacity,
                                 enum call which) {
  struct node node;
  enum logfs_fs_status status;
  uint32_t tries = 0;
  do {
    status = walk_path(fs, path, which < LSTAT, &node);
    if (status != LOGFS_FS_OK) continue;
    if (which == OPENDIR) status = start_listing(fs, &node, result);
    else if (which == READLINK) status = read_target(fs, &node, result, capacity);
    else if (which != OPEN) describe(&node, result);
    else if (node.kind != LOGFS_FS_FILE) status = LOGFS_FS_NOT_FILE;
    else if (node.is_stale) status = LOGFS_FS_DAMAGED;
    else logfs_open_node(fs, &node, result);
  } while (logfs_recover(fs, &tries, &status));
  return status;
}

enum logfs_fs_status logfs_fs_stat(struct logfs_fs *fs, const char *path, struct logfs_fs_info *info) {
  return call(fs, path, info, 0, STAT);
}

enum logfs_fs_status logfs_fs_lstat(struct logfs_fs *fs, const char *path, struct logfs_fs_info *info) {
  return call(fs, path, info, 0, LSTAT);
}

enum logfs_fs_status logfs_fs_readlink(struct logfs_fs *fs, const char *path, char *target, uint32_t capacity) {
  return call(fs, path, target, capacity, READLINK);
}

enum logfs_fs_status logfs_fs_open(struct logfs_fs *fs, const char *path, struct logfs_fs_file *file) {
  return call(fs, path, file, 0, OPEN);
}

enum logfs_fs_status logfs_fs_opendir(struct logfs_fs *fs, const char *path, struct logfs_fs_folder *folder) {
  return call(fs, path, folder, 0, OPENDIR);
}

/* After a new look at the volume. If the log now ends elsewhere, the file may not be the one that was opened. */
static bool reopen(struct logfs_fs *fs, struct logfs_fs_file *file) {
  struct node node;
  if (file->log_end != fs->first_serial + fs->log_end) return false;
  logfs_load_node(fs, file->id, &node);
  if (fs->fault || node.kind != LOGFS_FS_FILE || node.is_stale || node.size != file->size) return false;
  logfs_open_node(fs, &node, file);
  return true;
}

enum logfs_fs_status logfs_fs_read(struct logfs_fs *fs, struct logfs_fs_file *file, uint64_t offset, void *into,
                                   uint32_t length, uint32_t *done) {
  enum logfs_fs_status status;
  uint32_t tries = 0;
  *done = 0;
  const uint64_t left = file->size - offset;
  if (left > file->size) return LOGFS_FS_OK;
  if (length > left) length = (uint32_t)left;
  do {
    if (!fs->fault && (file->mount == fs->mount || reopen(fs, file))) {
      *done += logfs_read_content(fs, file, offset + *done, (uint8_t *)into + *done, length - *done);
    }
    status = *done == length ? LOGFS_FS_OK : LOGFS_FS_DAMAGED;
  } while (logfs_recover(fs, &tries, &status));
  return status;
}

/* Finds the next record that puts an entry in the folder. */
static OWN_FRAME bool find_arrival(struct logfs_fs *fs, struct logfs_fs_folder *folder, uint32_t *id) {
  struct replay replay;
  for (logfs_start_replay(fs, &replay, 0); logfs_next_record(&replay);) {
    if (replay.number <= folder->arrival || !(replay.has & HAS(PARENT))) continue;
    if (replay.fields[PARENT] != folder->id) continue;
    folder->arrival = replay.number;
    *id = replay.id;
    return true;
  }
  return false;
}

/* First come the children in the checkpoint that have stayed, and then those that the log has brought. */
static bool next_child(struct logfs_fs *fs, struct logfs_fs_folder *folder, struct node *node) {
  while (!fs->fault) {
    uint32_t id;
    if (folder->scan.number - folder->first_child < folder->children) {
      copy_scan(&node->as_folder, folder);
      if (!logfs_next_entry(fs, node)) fs->fault = CHECKPOINT_FAULT;
      copy_scan(folder, &node->as_folder);
      logfs_update(fs, node);
    } else if (find_arrival(fs, folder, &id)) {
      logfs_load_node(fs, id, node);
    } else {
      break;
    }
    if (node->arrival == folder->arrival && logfs_is_child(node, folder) && !logfs_is_draft(fs, node)) return true;
  }
  return false;
}

static enum logfs_fs_status copy_name(struct logfs_fs *fs, const struct node *node, char *into, uint32_t capacity) {
  struct cursor cursor;
  if (capacity == 0) return LOGFS_FS_NO_ROOM;
  const uint32_t length = node->name_length < capacity ? node->name_length : capacity - 1;
  logfs_start(&cursor, fs, node->name_at, &node->name_copy);
  into[logfs_take_into(&cursor, (uint8_t *)into, length)] = 0;
  return !is_sound(&cursor) ? LOGFS_FS_DAMAGED : length < node->name_length ? LOGFS_FS_NO_ROOM : LOGFS_FS_OK;
}

enum logfs_fs_status logfs_fs_readdir(struct logfs_fs *fs, struct logfs_fs_folder *folder, char *name,
                                      uint32_t capacity, struct logfs_fs_info *info) {
  struct node node;
  enum logfs_fs_status status = LOGFS_FS_NOT_FOUND;
  if (folder->mount != fs->mount) return LOGFS_FS_DAMAGED;
  while (next_child(fs, folder, &node)) {
    const enum logfs_fs_status named = copy_name(fs, &node, name, capacity);
    logfs_reach(fs, &node);
    if (node.kind == NOTHING) continue;
    describe(&node, info);
    status = named;
    break;
  }
  /* The next call that takes a path looks at the volume anew. */
  return fs->fault ? LOGFS_FS_DAMAGED : status;
}
