/* The lower half of the reader: checked pages and the tags of blocks. It knows nothing of what they hold. */
#ifndef LOGFS_BOOT_PAGES_H
#define LOGFS_BOOT_PAGES_H

#include "logfs_boot.h"

#if !defined LOGFS_BOOT_LAYOUT || LOGFS_BOOT_LAYOUT < LOGFS_BOOT_SMALL_PAGE || LOGFS_BOOT_LAYOUT > LOGFS_BOOT_NOR
#error "Define LOGFS_BOOT_LAYOUT as LOGFS_BOOT_SMALL_PAGE, LOGFS_BOOT_LARGE_PAGE or LOGFS_BOOT_NOR"
#endif

/* Without the tables, the compiler drops all code that uses them. */
#ifdef LOGFS_BOOT_TABLES
#define WITH_TABLES true
#else
#define WITH_TABLES false
#endif

#define LARGEST_WORD 0xffffffffu

/*
 * With the MMU off, an unaligned access faults, and an optimizer makes one wherever it joins bytes. So neighbouring
 * bytes of a caller's buffer are touched only through volatile pointers, or as words where `logfs_has_words` allows.
 */
#if defined __GNUC__ && defined __BYTE_ORDER__ && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
typedef uint32_t __attribute__((__may_alias__)) word_t;
#define LOGFS_INLINE __inline__ __attribute__((__always_inline__))
static LOGFS_INLINE bool logfs_has_words(const volatile void *bytes) { return ((uintptr_t)bytes & 3) == 0; }
#else
typedef uint32_t word_t;
#define LOGFS_INLINE inline
#define logfs_has_words(bytes) false
#endif

/* Keeps a function's variables off the stack while its caller goes deeper, or its code from being repeated. */
#ifdef __GNUC__
#define OWN_FRAME __attribute__((__noinline__))
#else
#define OWN_FRAME
#endif

/* One copy of a block, as in the map: its sequence number above its place on the chip. */
typedef uint64_t copy_t;
#define NO_COPY 0u
#define PLACE_BITS 24

static inline copy_t copy_at(uint32_t block, uint64_t sequence) { return sequence << PLACE_BITS | block; }
static inline uint32_t place_of(copy_t copy) { return (uint32_t)copy & ((1u << PLACE_BITS) - 1); }
static inline uint64_t sequence_of(copy_t copy) { return copy >> PLACE_BITS; }

/* Of two whole copies of a boot block. On small-page it is the older. */
#define NEWEST_COPY_WINS (LOGFS_BOOT_LAYOUT != LOGFS_BOOT_SMALL_PAGE)
/* Ends a search on a chip whose tags read differently each time. */
#define MOST_COPIES 64u

enum page_state { PAGE_GOOD, PAGE_BLANK, PAGE_BAD };
enum { UNCORRECTABLE = -1 };

/* bytes.c */

/* A read that fails returns false and gives zeros, which no layout takes for a good page. */
bool logfs_read_raw(const struct logfs_boot *boot, uint32_t block, uint32_t page, uint32_t column, uint32_t length,
                    uint8_t *into);
void logfs_copy(volatile uint8_t *into, const volatile uint8_t *from, uint32_t length);
void logfs_fill(volatile uint8_t *into, uint8_t byte, uint32_t length);
uint32_t logfs_little_endian(const volatile uint8_t *bytes, uint32_t length);
bool logfs_is_erased(const volatile uint8_t *bytes, uint32_t length);
uint32_t logfs_one_bits(uint32_t word);

/* crc.c */

enum { CRC_TABLE_WORDS = 1024 };
void logfs_fill_crc_table(uint32_t *table);
uint32_t logfs_crc32(const struct logfs_boot *boot, uint32_t crc, const volatile uint8_t *bytes, uint32_t length);

/* The layout: small_page.c, or versioned.c over large_page.c or nor.c */

/* Fills in `boot` and the map. */
enum logfs_boot_status logfs_find_partition(struct logfs_boot *boot);
/* How many boot blocks look as if a format had not reached them. */
uint32_t logfs_unformatted_blocks(struct logfs_boot *boot);
/* Leaves the content of a page at the start of the buffer, corrected as far as that was possible. */
enum page_state logfs_read_page(struct logfs_boot *boot, copy_t copy, uint32_t page);
/* The copy of a boot block that counts if `failed` cannot be read. */
copy_t logfs_next_copy(struct logfs_boot *boot, uint32_t index, copy_t failed);

/* Bytes in one page of the chip. */
struct span {
  uint32_t page, column, length;
};

/* The bytes that are cleared to mark a page. */
#if LOGFS_BOOT_LAYOUT == LOGFS_BOOT_NOR
void logfs_find_mark(const struct logfs_boot *boot, uint32_t page, struct span *span);
#else
static inline void logfs_find_mark(const struct logfs_boot *boot, uint32_t page, struct span *span) {
  span->page = page;
  span->column = 0;
  span->length = boot->page_size;
}
#endif

#endif
