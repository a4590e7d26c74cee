/*
 * The block in which starts are recorded without an erase. Page 0 has a header, and each later page can take one
 * mark: the seal, one for each try, two that keep the trial, and up to eight that fail it. docs/format-boot.md has
 * the rules and their reasons.
 */
#include "internal.h"

/* Offsets in the header. */
enum { MAGIC_AT = 0, INDEX_AT = 4, SERIAL_AT = 8, TRIES_AT = 12, SPENT_AT = 13, OUTCOME_AT = 14, CRC_AT = 16 };
enum { OUTCOME_OPEN, OUTCOME_KEPT, OUTCOME_FAILED, OUTCOME_PENDING };
enum { SEAL_PAGE = 1, PAIR = 2, MOST_FAILING_PAGES = 8 };
/* "lgmk" */
#define MAGIC 0x6b6d676cu

enum mark { NO_MARK, UNREAD_MARK, FAINT_MARK, FULL_MARK };

/* Blank flash has a few stray zeros. A page that cannot be read may have been marked, but proves nothing. */
static enum mark read_mark(const struct logfs_boot *boot, uint32_t block, uint32_t page) {
  uint8_t *bytes = boot->config->buffer;
  struct span span;
  uint32_t zeros = 0;
  logfs_find_mark(boot, page, &span);
  if (!logfs_read_raw(boot, block, span.page, span.column, span.length, bytes)) return UNREAD_MARK;
  for (uint32_t i = 0; i < span.length; i++) zeros += logfs_one_bits(bytes[i] ^ 0xffu);
  return zeros >= 6 * span.length ? FULL_MARK : zeros >= 2 + span.length / 16 ? FAINT_MARK : NO_MARK;
}

bool logfs_program_mark(struct logfs_boot *boot, const struct trial *trial, uint32_t page) {
  const struct logfs_boot_config *config = boot->config;
  const uint32_t block = place_of(trial->target);
  struct span span;
  if (!boot->program || trial->target == NO_COPY) return false;
  logfs_find_mark(boot, page, &span);
  logfs_fill(config->buffer, 0, span.length);
  return boot->program(config->context, block, span.page, span.column, span.length, config->buffer) == 0 &&
         read_mark(boot, block, page) == FULL_MARK;
}

/* A torn mark may read as blank later. The second of a pair is begun only after the first, which so stands firm. */
bool logfs_record_outcome(struct logfs_boot *boot, const struct trial *trial, const struct outcome_pages *pages) {
  const uint32_t pair = pages->next + (pages->next - pages->first) % PAIR;
  if (pair >= pages->end) return logfs_program_mark(boot, trial, pages->end - 1);
  if (!logfs_program_mark(boot, trial, pair)) return false;
  logfs_program_mark(boot, trial, pair + 1);
  return true;
}

static bool read_header(struct logfs_boot *boot, copy_t copy, uint32_t index, uint32_t serial) {
  const uint8_t *header = boot->config->buffer;
  return logfs_read_page(boot, copy, 0) == PAGE_GOOD && logfs_little_endian(header + MAGIC_AT, 4) == MAGIC &&
         logfs_little_endian(header + INDEX_AT, 4) == index && logfs_little_endian(header + SERIAL_AT, 4) == serial &&
         logfs_little_endian(header + CRC_AT, 4) == logfs_crc32(boot, 0, header, CRC_AT) &&
         FIRST_TRY_PAGE + header[TRIES_AT] + 2u * PAIR <= boot->pages && header[SPENT_AT] <= header[TRIES_AT] &&
         header[OUTCOME_AT] <= OUTCOME_PENDING;
}

/* Adds what one copy says, whose header is in the buffer. */
static void add_copy(struct logfs_boot *boot, copy_t copy, struct trial *trial) {
  const volatile uint8_t *header = boot->config->buffer;
  const uint32_t keeping = FIRST_TRY_PAGE + (trial->tries = header[TRIES_AT]), failing = keeping + PAIR;
  const uint32_t room = (boot->pages - failing) / PAIR * PAIR;
  const uint32_t end = failing + (room < MOST_FAILING_PAGES ? room : MOST_FAILING_PAGES);
  uint32_t spent = header[SPENT_AT], next_keeping = keeping, next_failing = failing;
  if (header[OUTCOME_AT] == OUTCOME_KEPT) trial->kept = true;
  if (header[OUTCOME_AT] == OUTCOME_FAILED) trial->surely_failed = true;
  if (header[OUTCOME_AT] != OUTCOME_PENDING) trial->exists = true;
  bool sealed = false;
  for (uint32_t page = SEAL_PAGE; page < end; page++) {
    const enum mark mark = read_mark(boot, place_of(copy), page);
    if (mark == NO_MARK) continue;
    /* Any mark proves that the header was written to the end. */
    sealed = trial->exists = true;
    if (page < keeping) {
      if (page + 1 - FIRST_TRY_PAGE > spent) spent = page + 1 - FIRST_TRY_PAGE;
    } else if (page < failing) {
      next_keeping = page + 1;
      if (mark == FULL_MARK) trial->kept = true;
    } else {
      next_failing = page + 1;
      trial->state = LOGFS_BOOT_STATE_FAILED;
      if ((page - failing) % PAIR == 1 && mark != UNREAD_MARK) trial->surely_failed = true;
    }
  }
  if (spent > trial->spent) trial->spent = spent;

  /* The newest sealed copy takes the marks: an older one may be half erased, and an unsealed one half written. */
  if (!sealed) return;
  /* On small-page the copies come oldest first, but for one that needed a correction. Generations go round. */
  if (trial->target != NO_COPY && (NEWEST_COPY_WINS || ((sequence_of(trial->target) - sequence_of(copy)) & 3) == 1)) return;
  trial->target = copy;
  trial->keeping.first = keeping;
  trial->keeping.next = next_keeping;
  trial->keeping.end = trial->failing.first = failing;
  trial->failing.next = next_failing;
  trial->failing.end = end;
}

void logfs_read_marks(struct logfs_boot *boot, const struct logfs_boot_variable *record, struct trial *trial) {
  uint32_t index, serial;
  /* All zeros is the state with no trial. */
  logfs_fill((uint8_t *)trial, 0, sizeof *trial);
  if (record->status != LOGFS_BOOT_OK && record->status != LOGFS_BOOT_NO_ROOM) return;

  /* A cut in a move leaves two copies, and either may have the latest mark. */
  copy_t copy = logfs_parse_marks_record(boot, record, &index, &serial) ? boot->config->map[index] : NO_COPY;
  for (uint32_t copies = 0; copy != NO_COPY && copies < MOST_COPIES; copies++) {
    if (read_header(boot, copy, index, serial)) add_copy(boot, copy, trial);
    copy = logfs_next_copy(boot, index, copy);
  }
  /* Marks that seem lost may be found by a later read, so that failure is not sure. */
  if (trial->tries == 0 || trial->surely_failed) trial->state = LOGFS_BOOT_STATE_FAILED;
  trial->kept = trial->kept && trial->spent > 0 && trial->state != LOGFS_BOOT_STATE_FAILED;
  if (!trial->exists || trial->kept || trial->state == LOGFS_BOOT_STATE_FAILED) trial->spent = trial->tries;
  else trial->state = trial->spent > 0 ? LOGFS_BOOT_STATE_TRYING : LOGFS_BOOT_STATE_STAGED;
}

enum logfs_boot_status logfs_read_trial(struct logfs_boot *boot, struct trial *trial) {
  char text[MARKS_RECORD_BYTES];
  struct logfs_boot_variable record;
  logfs_prepare_lookup(&record, MARKS_KEY, "", text, MARKS_RECORD_BYTES);
  const enum logfs_boot_status status = logfs_look_up(boot, &record, 1);
  logfs_read_marks(boot, &record, trial);
  return status;
}
