/* Finds the partition on large-page and nor, where every block's tag describes its volume. */
#include "versioned.h"
#if LOGFS_BOOT_LAYOUT != LOGFS_BOOT_SMALL_PAGE

/* What one pass over the tags learns of the newest volume. */
struct census {
  enum logfs_boot_status status;
  uint32_t members;
  copy_t last_member;
  /* The range in the first tag that lies inside its own, or else in the first of all. No blocks if there is none. */
  uint32_t home_block, home_blocks;
  bool has_stray_tag;
};

/* Blocks at the start of a volume that may be free or bad, and so have no tag. */
#define UNTAGGED_LEAD 8u

void logfs_decode_life(const uint8_t *bytes, uint32_t block, struct tag *tag) {
  const uint8_t *sequence = bytes + VOLUME_BYTES;
  tag->volume = logfs_little_endian(bytes, VOLUME_BYTES);
  tag->copy = copy_at(block, (uint64_t)sequence[4] << 32 | logfs_little_endian(sequence, 4));
}

void logfs_encode_life(const struct logfs_boot *boot, copy_t copy, volatile uint8_t *bytes) {
  uint32_t low = (uint32_t)sequence_of(copy) << 8 * VOLUME_BYTES | boot->volume;
  uint32_t high = (uint32_t)(sequence_of(copy) >> 8);
  for (int i = 0; i < LIFE_BYTES / 2; i++, low >>= 8, high >>= 8) {
    bytes[i] = (uint8_t)low;
    bytes[LIFE_BYTES / 2 + i] = (uint8_t)high;
  }
}

/* A tag counts only inside the range that it names, or for a moved volume inside the range where that now lies. */
static OWN_FRAME bool is_in_place(const struct logfs_boot *boot, uint32_t block, struct tag *tag) {
  if (boot->moved_blocks != 0) {
    if (tag->first_block != boot->home_block || tag->blocks != boot->moved_blocks) return false;
    tag->first_block = boot->moved_to;
  }
  return block - tag->first_block < tag->blocks && tag->blocks <= LARGEST_WORD - tag->first_block;
}

static enum logfs_boot_status adopt(struct logfs_boot *boot, const struct tag *tag) {
  const struct logfs_boot_config *config = boot->config;
  boot->volume = tag->volume;
  boot->coding = tag->coding;
  boot->first_block = tag->first_block;
  boot->end_block = tag->first_block + tag->blocks;
  boot->blocks = 0;
  if (tag->block_size != config->page_size * config->pages_per_block) return LOGFS_BOOT_UNSUPPORTED;
  if (boot->end_block > config->blocks) {
    /* A dump may lack the last 2% of its volume, rounded up. */
    const uint32_t room = config->blocks - (boot->moved_blocks != 0 ? config->first_block : tag->first_block);
    if (tag->blocks > 2 * room || (tag->blocks > room && (tag->blocks - room - 1) * 50 >= tag->blocks)) {
      return LOGFS_BOOT_UNSUPPORTED;
    }
    boot->end_block = config->blocks;
  }
  if (tag->boot_blocks <= config->map_entries) boot->blocks = tag->boot_blocks;
  for (uint32_t index = 0; index < boot->blocks; index++) config->map[index] = NO_COPY;
  return logfs_shape_pages(boot);
}

/* Maps the newest volume numbered below `ceiling`, among those that overlap the first on the chip. */
static void take_census(struct logfs_boot *boot, uint32_t ceiling, struct census *census) {
  const struct logfs_boot_config *config = boot->config;
  uint32_t first = 0, end = 0;
  bool found = false;
  census->status = LOGFS_BOOT_NO_VOLUME;
  for (uint32_t block = config->first_block; block < config->blocks; block++) {
    struct tag tag;
    if (!logfs_read_tag(boot, block, &tag)) continue;
    const bool in_place = is_in_place(boot, block, &tag);
    if (census->home_blocks == 0 || (in_place && end == 0)) {
      census->home_block = tag.first_block;
      census->home_blocks = tag.blocks;
    }
    if (!in_place) {
      census->has_stray_tag = true;
      continue;
    }
    if (end == 0) {
      first = tag.first_block;
      end = first + tag.blocks;
    }
    if (tag.first_block >= end || tag.first_block + tag.blocks <= first || tag.volume >= ceiling) continue;
    if (!found || tag.volume > boot->volume) {
      found = true;
      census->status = adopt(boot, &tag);
      census->members = 0;
    }
    if (tag.volume != boot->volume) continue;
    /* A later logfs may turn a feature on in only the blocks that it writes. */
    if (tag.version != FORMAT_VERSION || tag.features & REQUIRED_FEATURES) census->status = LOGFS_BOOT_UNSUPPORTED;
    if (tag.kind < KIND_BOOT || tag.kind > LAST_KIND) continue;
    if (block < boot->first_block || block >= boot->end_block) continue;
    census->members++;
    census->last_member = tag.copy;
    if (tag.kind == KIND_BOOT && tag.label < boot->blocks && tag.copy > config->map[tag.label]) {
      config->map[tag.label] = tag.copy;
    }
  }
}

/*
 * A volume keeps its first block in its tags when it is moved, as from a partition into a whole chip. A reader needs
 * only a range that has all of this copy and nothing of a next one. Returns false if the volume has not moved.
 */
static bool find_moved_volume(struct logfs_boot *boot, uint32_t home, uint32_t blocks) {
  const struct logfs_boot_config *config = boot->config;
  uint32_t lowest = LARGEST_WORD, highest = 0;
  for (uint32_t block = config->first_block; block < config->blocks; block++) {
    struct tag tag;
    if (!logfs_read_tag(boot, block, &tag) || tag.first_block != home || tag.blocks != blocks) continue;
    if (block < lowest) lowest = block;
    highest = block;
  }
  if (lowest >= home && highest - home < blocks && home + blocks <= config->blocks) return false;
  const uint32_t earliest = home <= lowest && home > config->first_block ? home : config->first_block;
  boot->home_block = home;
  boot->moved_blocks = blocks;
  boot->moved_to = highest - lowest >= blocks && lowest - earliest < UNTAGGED_LEAD ? earliest : lowest;
  return true;
}

/* The map holds only the newest copy. An older one is needed after a cut, which is rare enough for a new scan. */
copy_t logfs_next_copy(struct logfs_boot *boot, uint32_t index, copy_t failed) {
  copy_t best = NO_COPY;
  for (uint32_t block = boot->first_block; block < boot->end_block; block++) {
    struct tag tag;
    if (!logfs_read_tag(boot, block, &tag) || !is_in_place(boot, block, &tag) || tag.volume != boot->volume) continue;
    if (tag.kind == KIND_BOOT && tag.label == index && tag.copy < failed && tag.copy > best) best = tag.copy;
  }
  return best;
}

/* A format that got no further than one page has not ended the volume before it. */
static bool is_false_start(struct logfs_boot *boot, const struct census *census) {
  return census->members == 0 || (census->members == 1 && logfs_read_page(boot, census->last_member, 1) != PAGE_GOOD);
}

/* A format writes the boot blocks in order, and from then on each always has a copy with a last page. */
static bool was_formatted_to_the_end(struct logfs_boot *boot) {
  const uint32_t index = boot->blocks - 1;
  for (copy_t copy = boot->config->map[index]; copy != NO_COPY; copy = logfs_next_copy(boot, index, copy)) {
    if (logfs_read_page(boot, copy, boot->pages - 1) != PAGE_BLANK) return true;
  }
  return false;
}

enum logfs_boot_status logfs_find_partition(struct logfs_boot *boot) {
  struct census census;
  logfs_fill((uint8_t *)&census, 0, sizeof census);
  census.status = logfs_start_layout(boot);
  if (census.status != LOGFS_BOOT_OK) return census.status;
  take_census(boot, LARGEST_WORD, &census);
  const bool may_have_moved = census.has_stray_tag || census.status == LOGFS_BOOT_UNSUPPORTED;
  if (may_have_moved && find_moved_volume(boot, census.home_block, census.home_blocks)) {
    take_census(boot, LARGEST_WORD, &census);
  }
  while (census.status == LOGFS_BOOT_OK && is_false_start(boot, &census)) take_census(boot, boot->volume, &census);
  if (census.status != LOGFS_BOOT_OK) return census.status;
  return boot->blocks > 0 ? LOGFS_BOOT_OK : LOGFS_BOOT_NO_ROOM;
}

uint32_t logfs_unformatted_blocks(struct logfs_boot *boot) {
  if (was_formatted_to_the_end(boot)) return 0;
  uint32_t count = 1;
  for (uint32_t index = 0; index < boot->blocks - 1; index++) count += boot->config->map[index] == NO_COPY;
  return count;
}

#endif
