/* The small-page layout: Hamming(31,26) over the fields of the spare area, and SmartMedia ECC over the data. */
#include "pages.h"
#if LOGFS_BOOT_LAYOUT == LOGFS_BOOT_SMALL_PAGE

enum { DATA_BYTES = 512, HALF_PAGE = 256, SPARE_BYTES = 16, RAW_BYTES = DATA_BYTES + SPARE_BYTES };
/* Offsets in the spare area. */
enum {
  PATH_AT = 0,
  TAG_AT = 4,
  STATUS_AT = 5,
  WEAR_HIGH_AT = 6,
  SECOND_ECC_AT = 8,
  WEAR_LOW_AT = 11,
  FIRST_ECC_AT = 13
};
enum { NO_TAG = 0, TAG_BOOT = 0x01, TAG_LOG = 0x06, TAG_DATA = 0x18, TAG_FREE = 0xff };
/* The paths of a boot block's first pages. */
enum { OWN_PATH, FIRST_BLOCK, VOLUME_BLOCKS, BOOT_BLOCKS, PARAMETER_PAGES };
enum { MAGIC = 0x56, COUNT_BITS = 18, VALUE_SHIFT = 6, CHECK_MASK = 0x1f, CONVINCING_RUN = 10 };
enum { ROW_BYTES = 16, ADDRESS_BITS = 12, UNUSED_ADDRESS_BIT = 0x100 };
#define LOWER_OF_EACH_PAIR 0x545555u
#define NO_PATH 0x3ffffffu
#define TOMBSTONE 0x2aaaaaau

struct spare {
  uint32_t path, wear;
  uint8_t tag;
  bool marked_bad, corrected;
  bool may_be_torn; /* no zero where the magic has a one, as after any torn program or erase */
};

static uint32_t parity(uint32_t word) {
  word ^= word >> 16;
  word ^= word >> 8;
  word ^= word >> 4;
  word ^= word >> 2;
  return (word ^ word >> 1) & 1;
}

static uint32_t check_bits(uint32_t word) {
  static const uint32_t covered[] = {0x001fffc0, 0x0fe03fc0, 0x71e3c3c0, 0xb66cccc0, 0xdab55540};
  uint32_t check = 0;
  for (int i = 0; i < 5; i++) check = check << 1 | parity(word & covered[i]);
  return check;
}

static uint32_t decode_hamming(const volatile uint8_t *high, const volatile uint8_t *low, bool *corrected) {
  uint32_t word = (uint32_t)high[0] << 24 | (uint32_t)high[1] << 16 | (uint32_t)low[0] << 8 | low[1];
  const uint32_t syndrome = check_bits(word) ^ (word & CHECK_MASK);
  if (syndrome != 0) *corrected = true;
  for (uint32_t bit = 1u << VALUE_SHIFT; syndrome != 0 && bit != 0; bit <<= 1) {
    if (check_bits(bit) == syndrome) word ^= bit;
  }
  return word >> VALUE_SHIFT;
}

static void decode_spare(const uint8_t *bytes, struct spare *spare) {
  static const uint8_t tags[] = {TAG_FREE, TAG_LOG, TAG_DATA, TAG_BOOT};
  spare->tag = NO_TAG;
  for (uint32_t i = 0; i < sizeof tags; i++) {
    if (logfs_one_bits(tags[i] ^ bytes[TAG_AT]) <= 1) spare->tag = tags[i];
  }
  spare->corrected = spare->tag != NO_TAG && spare->tag != bytes[TAG_AT];
  spare->path = decode_hamming(bytes + PATH_AT, bytes + PATH_AT + 2, &spare->corrected);
  spare->wear = decode_hamming(bytes + WEAR_HIGH_AT, bytes + WEAR_LOW_AT, &spare->corrected);
  spare->marked_bad = logfs_one_bits(bytes[STATUS_AT] ^ 0xffu) >= 2;
  spare->may_be_torn = (bytes[WEAR_HIGH_AT] & MAGIC) == MAGIC;
}

static void read_spare(const struct logfs_boot *boot, uint32_t block, uint32_t page, struct spare *spare) {
  logfs_read_raw(boot, block, page, DATA_BYTES, SPARE_BYTES, boot->config->buffer);
  decode_spare(boot->config->buffer, spare);
}

static bool has_magic(const struct spare *spare) { return spare->wear >> COUNT_BITS == MAGIC; }
static bool is_unused(const struct spare *spare) { return spare->tag == TAG_FREE && spare->path == NO_PATH; }

/* Moves bit n of the low half to bit 2n. */
static uint32_t spread(uint32_t bits) {
  bits = (bits | bits << 8) & 0x00ff00ff;
  bits = (bits | bits << 4) & 0x0f0f0f0f;
  bits = (bits | bits << 2) & 0x33333333;
  return (bits | bits << 1) & 0x55555555;
}

/*
 * Each bit of a data bit's address owns a pair of parity bits: one for the bits that have it, one for the rest.
 * An address is the byte's index, one unused bit, and the bit's index. `total` is the parity of all the data.
 */
static uint32_t parity_pairs(uint32_t address, uint32_t total) {
  const uint32_t upper = spread(address);
  return upper << 1 | (total ? upper ^ LOWER_OF_EACH_PAIR : upper);
}

/* Returns the number of flipped bits, or UNCORRECTABLE. */
static int correct_half(uint8_t *data, const uint8_t *ecc) {
  const bool aligned = logfs_has_words(data);
  /* An index's low four bits come from its place in a row of four words, and the others from the row's. */
  uint32_t all = 0, odd_words = 0, late_words = 0, address = 0;
  for (uint32_t at = 0; at < HALF_PAGE; at += ROW_BYTES) {
    word_t assembled[4];
    const volatile word_t *words = aligned ? (const word_t *)(const void *)(data + at) : assembled;
    for (uint32_t i = 0; !aligned && i < 4; i++) assembled[i] = logfs_little_endian(data + at + 4 * i, 4);
    const uint32_t second = words[1], fourth = words[3], late = words[2] ^ fourth, row = words[0] ^ second ^ late;
    odd_words ^= second ^ fourth;
    late_words ^= late;
    all ^= row;
    address ^= at * parity(row);
  }
  address |= parity(all & 0xff00ff00) | parity(all & 0xffff0000) << 1;
  address |= parity(odd_words) << 2 | parity(late_words) << 3;
  address |= parity(all & 0xaaaaaaaa) << 9 | parity(all & 0xcccccccc) << 10 | parity(all & 0xf0f0f0f0) << 11;
  const uint32_t syndrome = logfs_little_endian(ecc, 3) ^ 0xffffffu ^ parity_pairs(address, parity(all));
  if ((syndrome & (syndrome - 1)) == 0) return syndrome != 0;
  uint32_t flipped = 0;
  for (int bit = 0; bit < ADDRESS_BITS; bit++) flipped |= (syndrome >> (2 * bit + 1) & 1) << bit;
  if (flipped & UNUSED_ADDRESS_BIT || syndrome != parity_pairs(flipped, 1)) return UNCORRECTABLE;
  data[flipped & 0xff] ^= (uint8_t)(1u << (flipped >> 9));
  return 1;
}

enum page_state logfs_read_page(struct logfs_boot *boot, copy_t copy, uint32_t page) {
  uint8_t *data = boot->config->buffer;
  const uint8_t *spare = data + DATA_BYTES;
  logfs_read_raw(boot, place_of(copy), page, 0, RAW_BYTES, data);
  const int first = correct_half(data, spare + FIRST_ECC_AT);
  const int second = correct_half(data + HALF_PAGE, spare + SECOND_ECC_AT);
  if (first == UNCORRECTABLE || second == UNCORRECTABLE) return PAGE_BAD;
  if (logfs_one_bits(spare[TAG_AT] ^ TAG_BOOT) > 2) return PAGE_BAD;
  boot->corrected_bits += (uint32_t)(first + second);
  return PAGE_GOOD;
}

/* Hamming(31,26) turns two flips into a wrong value, so the block's other pages have their say. */
static void vote(const struct logfs_boot *boot, uint32_t block, struct spare *winner) {
  uint8_t *spares = boot->config->buffer;
  for (uint32_t page = 0; page < boot->pages; page++) {
    logfs_read_raw(boot, block, page, DATA_BYTES, SPARE_BYTES, spares + page * SPARE_BYTES);
  }
  /* A page has two votes, or one if it needed a correction. One vote alone elects nothing. */
  uint32_t most = 1;
  winner->tag = NO_TAG;
  for (uint32_t page = 0; page < boot->pages && most <= boot->pages; page++) {
    struct spare candidate, voter;
    decode_spare(spares + page * SPARE_BYTES, &candidate);
    if (candidate.tag == NO_TAG || is_unused(&candidate)) continue;
    uint32_t votes = 0;
    for (uint32_t other = 0; other < boot->pages; other++) {
      decode_spare(spares + other * SPARE_BYTES, &voter);
      if (voter.tag == candidate.tag && voter.path == candidate.path) votes += voter.corrected ? 1 : 2;
    }
    if (votes <= most) continue;
    most = votes;
    winner->tag = candidate.tag;
    winner->path = candidate.path;
  }
}

/* The whole copy of a boot block that lies at `block`, if one does. `index` is set either way. */
static copy_t boot_copy_at(const struct logfs_boot *boot, uint32_t block, uint32_t *index) {
  struct spare first, last;
  read_spare(boot, block, 0, &first);
  *index = first.path >> 2;
  const bool certain = first.tag != NO_TAG && !first.corrected;
  if (first.marked_bad || is_unused(&first) || (certain && first.tag != TAG_BOOT)) return NO_COPY;
  read_spare(boot, block, boot->pages - 1, &last);
  if (last.marked_bad || is_unused(&last)) return NO_COPY;
  if (!certain) vote(boot, block, &first);
  *index = first.path >> 2;
  /* The path ends with the copy's generation. Adding 4 keeps a copy from being NO_COPY. */
  return first.tag == TAG_BOOT && *index < boot->blocks ? copy_at(block, 4 + (first.path & 3)) : NO_COPY;
}

/* While a format is under way, the first two pages of one block say that there is no volume. */
static bool is_tombstone(const struct logfs_boot *boot, uint32_t block) {
  struct spare spare;
  for (uint32_t page = 0; page < 2; page++) {
    read_spare(boot, block, page, &spare);
    if (spare.tag != TAG_BOOT || spare.path != TOMBSTONE || spare.marked_bad) return false;
  }
  read_spare(boot, block, boot->pages - 1, &spare);
  return !spare.marked_bad;
}

/* Generations go round, so the oldest is one that follows no other. */
static uint32_t oldest_generation(const struct logfs_boot *boot, uint32_t index) {
  uint32_t present = 0;
  for (uint32_t block = boot->first_block, label; block < boot->end_block; block++) {
    const copy_t copy = boot_copy_at(boot, block, &label);
    if (copy != NO_COPY && label == index) present |= 1u << (sequence_of(copy) & 3);
  }
  const uint32_t leaders = present & ~(present << 1 | present >> 3);
  for (uint32_t generation = 0; generation < 4; generation++) {
    if (leaders >> generation & 1) return generation;
  }
  return 0;
}

static bool needs_correction(struct logfs_boot *boot, copy_t copy) {
  const uint32_t before = boot->corrected_bits;
  for (uint32_t page = 0; page < boot->pages; page++) logfs_read_page(boot, copy, page);
  const bool corrected = boot->corrected_bits != before;
  boot->corrected_bits = before;
  return corrected;
}

/*
 * Sorts copies from the oldest, and is never NO_COPY. Those that need a correction come last: the code takes any
 * odd number of flips for one, and a torn erase can leave three.
 */
static copy_t rank_of(struct logfs_boot *boot, copy_t copy, uint32_t oldest) {
  return copy_at(place_of(copy), (needs_correction(boot, copy) ? 8 : 4) + ((sequence_of(copy) - oldest) & 3));
}

/* After NO_COPY, it gives the first. Only a cut leaves several copies, which is rare enough for new scans. */
copy_t logfs_next_copy(struct logfs_boot *boot, uint32_t index, copy_t failed) {
  const uint32_t oldest = oldest_generation(boot, index);
  const copy_t failed_rank = failed == NO_COPY ? NO_COPY : rank_of(boot, failed, oldest);
  copy_t best = NO_COPY, best_rank = NO_COPY;
  for (uint32_t block = boot->first_block, label; block < boot->end_block; block++) {
    const copy_t copy = boot_copy_at(boot, block, &label);
    if (copy == NO_COPY || label != index || copy == failed) continue;
    const copy_t rank = rank_of(boot, copy, oldest);
    if ((failed != NO_COPY && rank <= failed_rank) || (best != NO_COPY && rank >= best_rank)) continue;
    best = copy;
    best_rank = rank;
  }
  return best;
}

/* Whether enough of the blocks look like a volume's. */
static bool is_sane(const struct logfs_boot *boot, uint32_t block, uint32_t end) {
  uint32_t valid = 0, invalid = 0;
  for (; block < end && block < boot->config->blocks; block++) {
    struct spare first, last;
    read_spare(boot, block, 0, &first);
    read_spare(boot, block, boot->pages - 1, &last);
    if (first.marked_bad || last.marked_bad || (is_unused(&first) && first.wear == NO_PATH)) continue;
    if (first.tag != NO_TAG && has_magic(&first)) valid++;
    else if (!first.may_be_torn) invalid++;
    if (valid == CONVINCING_RUN && invalid == 0) return true;
  }
  return invalid <= 1 || invalid * 10 < valid;
}

/* Every block of a volume has the magic, or is bad. Other data mostly looks bad too. */
enum membership { OUTSIDER, BAD_BLOCK, MEMBER };

static enum membership membership_of(const struct logfs_boot *boot, uint32_t block) {
  struct spare first, last;
  if (block >= boot->config->blocks) return OUTSIDER;
  read_spare(boot, block, 0, &first);
  read_spare(boot, block, boot->pages - 1, &last);
  return first.marked_bad || last.marked_bad ? BAD_BLOCK : has_magic(&first) ? MEMBER : OUTSIDER;
}

/* A volume may lie elsewhere than at `home`, where it was formatted. A cut can leave single blocks without magic. */
static uint32_t find_start(const struct logfs_boot *boot, uint32_t member, uint32_t home, uint32_t blocks) {
  uint32_t lowest_member = member, reach = member;
  for (uint32_t block = member; block > boot->config->first_block && member - block + 1 < blocks;) {
    if (reach - block == 2) break;
    const enum membership found = membership_of(boot, --block);
    if (found != OUTSIDER) reach = block;
    if (found == MEMBER) lowest_member = block;
  }
  const uint32_t last = home + blocks - 1;
  const bool is_at_home = member - home < blocks && reach <= home + 1 &&
                          (membership_of(boot, last) != OUTSIDER || membership_of(boot, last - 1) != OUTSIDER);
  if (is_at_home) return home;
  const uint32_t highest_start = boot->config->blocks - blocks;
  return blocks <= boot->config->blocks && lowest_member > highest_start ? highest_start : lowest_member;
}

/* Takes the volume's parameters from a boot block. Returns false if it is none, and then changes nothing. */
static bool adopt_parameters(struct logfs_boot *boot, uint32_t block, bool allow_corrections) {
  uint32_t paths[PARAMETER_PAGES];
  struct spare spare;
  for (uint32_t page = 0; page < PARAMETER_PAGES; page++) {
    read_spare(boot, block, page, &spare);
    if (spare.tag != TAG_BOOT || !has_magic(&spare) || (spare.corrected && !allow_corrections)) return false;
    if (page == 0 && spare.marked_bad) return false;
    paths[page] = spare.path;
  }
  read_spare(boot, block, boot->pages - 1, &spare);
  if (spare.marked_bad || paths[BOOT_BLOCKS] < 1 || paths[BOOT_BLOCKS] >= paths[VOLUME_BLOCKS]) return false;
  const uint32_t first = find_start(boot, block, paths[FIRST_BLOCK], paths[VOLUME_BLOCKS]);
  const uint32_t end = first + paths[VOLUME_BLOCKS];
  if (!is_sane(boot, first, end)) return false;
  boot->first_block = first;
  boot->end_block = end;
  boot->blocks = paths[BOOT_BLOCKS];
  return true;
}

static bool detect(struct logfs_boot *boot, bool allow_corrections) {
  for (uint32_t block = boot->config->first_block; block < boot->config->blocks; block++) {
    if (adopt_parameters(boot, block, allow_corrections)) return true;
  }
  return false;
}

enum logfs_boot_status logfs_find_partition(struct logfs_boot *boot) {
  const struct logfs_boot_config *config = boot->config;
  boot->pages = config->pages_per_block;
  boot->page_size = DATA_BYTES;
  if (config->page_size != DATA_BYTES || config->spare_size != SPARE_BYTES) return LOGFS_BOOT_UNSUPPORTED;
  if (boot->pages != 16 && boot->pages != 32) return LOGFS_BOOT_UNSUPPORTED;
  if (config->buffer_size < RAW_BYTES) return LOGFS_BOOT_NO_ROOM;
  /* A correction can be wrong, so parameters that needed one are the last resort. */
  if (!detect(boot, false) && !detect(boot, true)) return LOGFS_BOOT_NO_VOLUME;
  if (boot->end_block > config->blocks) return LOGFS_BOOT_UNSUPPORTED;
  if (boot->blocks > config->map_entries) return LOGFS_BOOT_NO_ROOM;

  for (uint32_t index = 0; index < boot->blocks; index++) config->map[index] = NO_COPY;
  for (uint32_t block = boot->first_block, index; block < boot->end_block; block++) {
    const copy_t copy = boot_copy_at(boot, block, &index);
    if (index == TOMBSTONE >> 2 && is_tombstone(boot, block)) return LOGFS_BOOT_NO_VOLUME;
    if (copy == NO_COPY) continue;
    config->map[index] = config->map[index] == NO_COPY ? copy : logfs_next_copy(boot, index, NO_COPY);
  }
  return LOGFS_BOOT_OK;
}

/* A format erases the old boot blocks first and writes the new ones last. */
uint32_t logfs_unformatted_blocks(struct logfs_boot *boot) {
  uint32_t count = 0;
  for (uint32_t index = 0; index < boot->blocks; index++) count += boot->config->map[index] == NO_COPY;
  return count;
}

#endif
