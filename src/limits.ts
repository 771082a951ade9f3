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
