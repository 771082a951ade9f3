/** Input past these is refused. Each is far above real use; docs/limits.md lists them. */

/** An object file or a BTF file, in bytes. A kernel image with debug data can come near this. */
export const MAX_FILE_BYTES = 2 ** 31 - 1;

/** Input of unknown length, from a pipe or a device, in bytes. */
export const MAX_STREAM_BYTES = 256 * 1024 * 1024;

/** One section of global data, in bytes: what the kernel allows an array's value. */
export const MAX_DATA_SECTION_BYTES = 2 ** 31 - 1;

/** Types within types: modifiers, typedefs, arrays and members. */
export const MAX_TYPE_DEPTH = 64;

/** One program with its subprograms. The verifier gives up at a quarter of this. */
export const MAX_INSTRUCTIONS = 4_000_000;

/** Types that must be defined before one another in C, in one chain. */
export const MAX_DEFINITION_DEPTH = 512;

/** Types visited and lines of padding while writing C, beyond four for each word of the BTF. */
export const MAX_EXTRA_C_STEPS = 1_000_000;

/** The C text of one type, in bytes. Anonymous types are repeated wherever they are used. */
export const MAX_C_DEFINITION_LENGTH = 32 * 1024 * 1024;

/** An object in a skeleton, in bytes. Its C text is up to four times as long. */
export const MAX_EMBEDDED_BYTES = 100 * 1024 * 1024;

/** How often de-duplication may look at each BTF type, on average. */
export const MAX_DEDUP_PASSES = 256;

/** One member of a snapshot, in bytes, other than the entries of a map, which are never read whole. */
export const MAX_SNAPSHOT_MEMBER_BYTES = 256 * 1024 * 1024;

/** The members of a snapshot: two for each program, and one for each BTF and each map with entries. */
export const MAX_SNAPSHOT_MEMBERS = 500_000;

/** A loader program. The verifier takes no more. */
export const MAX_LOADER_INSTRUCTIONS = 1_000_000;

/** A file with a private key or a certificate, in bytes. */
export const MAX_KEY_BYTES = 1024 * 1024;
