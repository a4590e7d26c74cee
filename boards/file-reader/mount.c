/* Finds the volume, a checkpoint and the end of the log. After a fault, it does so again with less trust. */
#include "bch.h"
#include "tree.h"

enum { NOR_HEADER_BYTES = 88, NOR_SMALL_PAGE = 32, NOR_CRC_BYTES = 4 };
enum { SMALLEST_ZONE = 8, BLOCKS_A_ZONE_BLOCK = 32 };
enum { MOST_TRIES = 3 };

/* Forgets all but the chip. */
static OWN_FRAME void forget(struct logfs_fs *fs) {
  logfs_fill((uint8_t *)&fs->lack, 0, (uint32_t)((uint8_t *)&fs->ceiling - (uint8_t *)&fs->lack));
  fs->parts.from = fs->log.from = LAST_COPY;
  fs->log_end = NO_SERIAL;
}

static void shape_pages(struct logfs_fs *fs) {
  struct logfs_boot *boot = &fs->boot;
  logfs_shape_pages(boot);
  fs->page_size = boot->page_size;
  fs->capacity = boot->page_size * boot->pages;
  if (!IS_NOR) return;
  const uint32_t unit = boot->coding, stride = unit > NOR_SMALL_PAGE ? unit : NOR_SMALL_PAGE;
  const uint32_t header = (NOR_HEADER_BYTES + unit - 1) & ~(unit - 1);
  uint32_t room = boot->config->page_size * boot->config->pages_per_block - header;
  fs->small_page_size = stride - NOR_CRC_BYTES;
  fs->small_capacity = fs->small_page_size * logfs_divide(&room, stride);
}

/* The one pass that fixes where the log ends. */
static OWN_FRAME void read_log(struct logfs_fs *fs) {
  struct replay replay;
  if (fs->proven != 0) fs->proven = logfs_renumber(fs, fs->proven);
  logfs_start_replay(fs, &replay, 0);
  replay.walk.reads_notes = !IS_NOR;
  while (logfs_next_record(&replay)) {
    if (replay.type != FEATURES) logfs_mark_changed(fs, &replay);
    else logfs_check_features(fs, replay.fields[OTHER] & UNKNOWN_FEATURES, LOGFS_FS_LACKS_FEATURE);
  }
  fs->log_end = replay.walk.expected;
  if (fs->proven < fs->log_end) fs->proven = fs->log_end;
}

/* What the tags show, beside the newest checkpoint below the ceiling. */
struct survey {
  uint32_t has_more_than_checkpoints;
  copy_t newest_anchor;
};

static OWN_FRAME void survey_tags(struct logfs_fs *fs, uint32_t end, struct survey *survey) {
  const struct logfs_boot *boot = &fs->boot;
  struct tag tag;
  logfs_fill((uint8_t *)survey, 0, sizeof *survey);
  for (uint32_t block = boot->first_block; block < end; block++) {
    if (!logfs_read_own_tag(fs, block, &tag)) continue;
    copy_t *newest = &survey->newest_anchor;
    if (tag.kind == KIND_CHECKPOINT) {
      if (tag.label != 0 || tag.copy >= fs->ceiling) continue;
      newest = &fs->checkpoint;
    } else {
      survey->has_more_than_checkpoints = true;
      if (tag.kind != KIND_ANCHOR) continue;
    }
    if (tag.copy > *newest) *newest = tag.copy;
  }
}

/* The quick way: large-page only */

/* Takes the volume of the first tag, if that lies where it was formatted. Returns the end of its zone, or 0. */
static uint32_t adopt_first_volume(struct logfs_fs *fs) {
  struct logfs_boot *boot = &fs->boot;
  const struct logfs_boot_config *flash = boot->config;
  struct tag tag;
  uint32_t block = flash->first_block;
  for (;; block++) {
    if (block >= flash->blocks) return 0;
    /* A veiled tag has no blocks. */
    if (logfs_read_tag(boot, block, &tag) && tag.blocks != 0) break;
  }
  boot->volume = tag.volume;
  boot->coding = tag.coding;
  boot->first_block = tag.first_block;
  boot->end_block = tag.first_block + tag.blocks;
  shape_pages(fs);
  if (tag.first_block < flash->first_block || block - tag.first_block >= tag.blocks) return 0;
  if (boot->end_block > flash->blocks || tag.block_size != fs->capacity) return 0;
  const uint32_t zone = (tag.blocks + BLOCKS_A_ZONE_BLOCK - 1) / BLOCKS_A_ZONE_BLOCK;
  return tag.first_block + (zone < SMALLEST_ZONE ? SMALLEST_ZONE : zone);
}

/* Wherever anything is amiss it returns false, and leaves the verdict to a scan. */
static bool follow_anchor(struct logfs_fs *fs) {
  struct survey survey;
  const uint32_t zone_end = adopt_first_volume(fs);
  if (zone_end == 0) return false;
  survey_tags(fs, zone_end, &survey);
  if (!logfs_read_anchor(fs, &survey.newest_anchor, KIND_ANCHOR, true)) return false;
  fs->checkpoint = fs->parts.copies[0];
  if (logfs_open_checkpoint(fs) != LOGFS_FS_OK) return false;
  read_log(fs);
  /* A writer that gives up on anchors erases both checkpoints, and the older shows it if the newer would not erase. */
  if (fs->fallback.sequence == 0) return false;
  if (fs->fallback.place != 0 && logfs_confirm(fs, &fs->fallback) == NO_COPY) return false;
  /* A programmer that skips bad blocks shifts all that follows one, so it shows in the highest block. */
  if (fs->highest.place != 0 && logfs_confirm(fs, &fs->highest) == NO_COPY) return false;
  /* A mount skips twice as many sequences as there are blocks. One that is so far ahead has lost its anchor. */
  const int32_t ahead = (int32_t)(short_sequence_of(fs->newest) - fs->next_sequence);
  if (ahead >= (int32_t)(2 * (fs->boot.end_block - fs->boot.first_block))) return false;
  return !(fs->fault | fs->lost_frames | fs->lack | fs->oddities);
}

/* The sure way */

/* The map of boot blocks is of no use here, so it is no fault if that has no room. */
static enum logfs_fs_status find_volume(struct logfs_fs *fs) {
  struct logfs_boot *boot = &fs->boot;
  boot->end_block = boot->moved_blocks = 0;
  enum logfs_boot_status status = logfs_find_partition(boot);
  if (status == LOGFS_BOOT_NO_ROOM && boot->end_block != 0) status = logfs_shape_pages(boot);
  if (boot->end_block > boot->config->blocks) boot->end_block = boot->config->blocks;
  return (enum logfs_fs_status)status;
}

static OWN_FRAME enum logfs_fs_status rebuild(struct logfs_fs *fs) {
  const struct logfs_boot *boot = &fs->boot;
  struct survey survey;
  enum logfs_fs_status status = find_volume(fs);
  for (;; fs->ceiling = fs->checkpoint) {
    forget(fs);
    survey_tags(fs, boot->end_block, &survey);
    if (status != LOGFS_FS_OK) return status;
    /* A format writes a checkpoint first, so a volume that has other blocks once had one. */
    if (fs->checkpoint == NO_COPY) return survey.has_more_than_checkpoints ? LOGFS_FS_DAMAGED : LOGFS_FS_NO_VOLUME;
    shape_pages(fs);
    if (boot->moved_blocks != 0) fs->shift = boot->moved_to - boot->home_block;
    const enum logfs_fs_status opened = logfs_open_checkpoint(fs);
    logfs_verify_checkpoint(fs);
    if (fs->fault) continue;
    if (opened != LOGFS_FS_OK) return opened;
    /* On nor, release 0.1.0 gave anchors the pages of a data block. */
    if (!logfs_read_anchor(fs, &survey.newest_anchor, KIND_ANCHOR, false) && IS_NOR) {
      logfs_read_anchor(fs, &survey.newest_anchor, KIND_DATA, false);
    }
    read_log(fs);
    return fs->lack != 0 ? LOGFS_FS_UNSUPPORTED : LOGFS_FS_OK;
  }
}

/* A volume that did not mount keeps its fault, so that no call on it succeeds. */
static OWN_FRAME enum logfs_fs_status scan(struct logfs_fs *fs) {
  const enum logfs_fs_status status = rebuild(fs);
  fs->mount++;
  if (status != LOGFS_FS_OK) {
    fs->checkpoint_end = 0;
    fs->log_end = 1;
    fs->fault = LOG_FAULT;
  }
  return status;
}

enum logfs_fs_status logfs_fs_mount(struct logfs_fs *fs, const struct logfs_fs_config *config) {
  logfs_fill((uint8_t *)fs, 0, sizeof *fs);
  fs->config = config;
  fs->boot.config = config->flash;
  fs->ceiling = LAST_COPY;
#ifdef LOGFS_BOOT_TABLES
  if (config->table_words >= CRC_TABLE_WORDS) {
    logfs_fill_crc_table(config->tables);
    fs->boot.crc_table = config->tables;
#if !IS_NOR
    logfs_bch_take_tables(&fs->boot.bch, config->tables + CRC_TABLE_WORDS, config->table_words - CRC_TABLE_WORDS);
#endif
  }
#endif
  forget(fs);
  if (!IS_NOR && logfs_start_layout(&fs->boot) == LOGFS_BOOT_OK && follow_anchor(fs)) return LOGFS_FS_OK;
  return scan(fs);
}

bool logfs_recover(struct logfs_fs *fs, uint32_t *tries, enum logfs_fs_status *status) {
  if (!(fs->fault | fs->lack)) return false;
  /* It was whole a moment ago, so it reads well only at times. */
  if (fs->fault == CHECKPOINT_FAULT && fs->verified && *tries > 0) fs->ceiling = fs->checkpoint;
  const bool has_mounted = scan(fs) == LOGFS_FS_OK;
  *status = fs->lack != 0 ? LOGFS_FS_UNSUPPORTED : LOGFS_FS_DAMAGED;
  return has_mounted && ++*tries < MOST_TRIES;
}
