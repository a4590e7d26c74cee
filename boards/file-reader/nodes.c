/* One entry as it is now: what the checkpoint says of it, and then what the log does. */
#include "tree.h"

bool logfs_is_draft(struct logfs_fs *fs, const struct node *node) {
  struct name prefix;
  prefix.bytes = ".logfs-draft-";
  prefix.length = sizeof ".logfs-draft-" - 1;
  return node->name_length >= prefix.length && logfs_starts_with(fs, &node->name_copy, node->name_at, &prefix);
}

bool logfs_is_child(const struct node *node, const struct logfs_fs_folder *folder) {
  if (node->kind == NOTHING || node->is_removed) return false;
  return node->arrival != 0 ? node->parent == folder->id : node->number - folder->first_child < folder->children;
}

static const uint8_t kind_created_by[RECORD_TYPES] = {
    [CREATE_FILE] = LOGFS_FS_FILE, [CREATE_FOLDER] = LOGFS_FS_FOLDER,
    [CREATE_SPECIAL] = SPECIAL_NODE, [LINK] = HARD_LINK};

static void apply(struct replay *replay, struct node *node) {
  const uint32_t type = replay->type, has = replay->has, created = kind_created_by[type];
  if ((created == NOTHING) == (node->kind == NOTHING)) return;
  if (created != NOTHING) {
    node->kind = created;
    node->other = replay->fields[OTHER];
    replay->walk.doubted = false;
  }
  if (type == REMOVE) node->is_removed = true;
  if (has & HAS(PARENT)) {
    node->parent = replay->fields[PARENT];
    node->arrival = replay->number;
  }
  if (has & HAS(NAME)) {
    node->name_copy = replay->walk.cursor.copy;
    node->name_at = replay->name_at;
    node->name_length = replay->fields[NAME];
  }
  if (has & HAS(MODE)) node->mode = replay->fields[MODE];
  if (has & HAS(MTIME)) node->mtime = replay->fields[MTIME];
  if (node->kind != LOGFS_FS_FILE || type > LOST_RANGE) return;
  const uint64_t end = LONG_FIELD(replay, OFFSET) + LONG_FIELD(replay, LENGTH);
  if (type == TRUNCATE || node->size < end) node->size = end;
}

void logfs_update(struct logfs_fs *fs, struct node *node) {
  const uint32_t id = node->as_folder.id;
  const bool is_in_checkpoint = node->kind != NOTHING && node->kind != HARD_LINK;
  if (is_in_checkpoint && !logfs_may_have_changed(fs, id, node->kind != LOGFS_FS_FOLDER)) return;
  struct replay replay;
  for (logfs_start_replay(fs, &replay, id); logfs_next_record(&replay);) {
    if (replay.id == id) apply(&replay, node);
    /* A file that replaces another takes over its hard links. */
    if (replay.type == INHERIT && node->kind == HARD_LINK && node->other == replay.fields[OTHER]) {
      node->other = replay.id;
    }
  }
  node->is_stale = replay.walk.doubted;
}

void logfs_load_node(struct logfs_fs *fs, uint32_t id, struct node *node) {
  struct query query;
  query.key = BY_ID;
  query.value = id;
  if (!logfs_search(fs, &query, node)) logfs_fill((uint8_t *)node, 0, sizeof *node);
  node->as_folder.id = id;
  logfs_update(fs, node);
}

/* A record that may have given an entry a name in a folder. */
struct candidate {
  uint32_t id, number;
  /* It surely did, so no earlier entry can have kept that name. */
  bool is_sure;
};

/* Finds the last such record before the one that `candidate` has. */
static OWN_FRAME bool find_candidate(struct logfs_fs *fs, uint32_t folder, const struct name *name,
                                     struct candidate *candidate) {
  struct replay replay;
  /* A draft is renamed right after it is made, by a record that does not name its folder. */
  uint32_t latest = ROOT_ID, parent = ROOT_ID;
  const uint32_t before = candidate->number;
  for (logfs_start_replay(fs, &replay, 0); logfs_next_record(&replay) && replay.number < before;) {
    const uint32_t id = replay.id, has_name = replay.has & HAS(NAME);
    if (replay.has & HAS(PARENT)) {
      latest = id;
      parent = replay.fields[PARENT];
    } else if (!has_name) {
      continue;
    }
    const bool knows_parent = latest == id;
    if (knows_parent && parent != folder) continue;
    if (has_name && replay.fields[NAME] != name->length) continue;
    if (has_name && !logfs_starts_with(fs, &replay.walk.cursor.copy, replay.name_at, name)) continue;
    candidate->id = id;
    candidate->number = replay.number;
    candidate->is_sure = knows_parent && has_name && fs->lost_frames == 0;
  }
  return candidate->number != before;
}

static bool has_name(struct logfs_fs *fs, const struct query *query, const struct node *node) {
  return logfs_is_child(node, query->folder) && logfs_is_called(fs, node, query->name);
}

static bool has_kept_name(struct logfs_fs *fs, const struct query *query, struct node *node) {
  if (query->folder->children == 0 || !logfs_search(fs, query, node)) return false;
  logfs_update(fs, node);
  return has_name(fs, query, node);
}

/* If the record is lost that took the name from an entry, two have it, and the later one counts. */
bool logfs_find_child(struct logfs_fs *fs, const struct logfs_fs_folder *folder, const struct name *name,
                      struct node *node) {
  struct query query;
  query.key = BY_NAME;
  query.folder = folder;
  query.name = name;
  if (fs->lost_frames == 0 && has_kept_name(fs, &query, node)) return true;
  struct candidate candidate;
  candidate.number = LARGEST_WORD;
  candidate.is_sure = false;
  while (!candidate.is_sure && !fs->fault && find_candidate(fs, folder->id, name, &candidate)) {
    logfs_load_node(fs, candidate.id, node);
    if (has_name(fs, &query, node)) return true;
  }
  return fs->lost_frames != 0 && has_kept_name(fs, &query, node);
}

/* The type, and for a symbolic link the length of its target: a varint of one byte or two. */
static uint32_t read_type(struct logfs_fs *fs, struct node *node) {
  uint8_t head[3];
  if (!logfs_read_detail(fs, node, head, 1)) return NOTHING;
  if (head[0] != LOGFS_FS_SYMLINK) return head[0] < SPECIAL_NODE ? head[0] : NOTHING;
  if (!logfs_read_detail(fs, node, head, sizeof head)) return NOTHING;
  const uint32_t is_long = head[1] / 128;
  node->size = head[1] % 128u + is_long * head[2] * 128u;
  node->other += 2 + is_long;
  return LOGFS_FS_SYMLINK;
}

void logfs_reach(struct logfs_fs *fs, struct node *node) {
  if (node->kind == HARD_LINK) {
    const uint32_t is_stale = node->is_stale;
    logfs_load_node(fs, node->other, node);
    node->is_stale |= is_stale;
    if (node->kind == LOGFS_FS_FOLDER || node->kind == HARD_LINK) node->kind = NOTHING;
  }
  if (node->kind == SPECIAL_NODE) node->kind = read_type(fs, node);
}
