// Portable code is TypeScript that AssemblyScript also compiles; docs/architecture.md has its rules.
// There these types are built in.

/** It must stay a whole number that fits 32 signed bits, or the two builds disagree. */
export type i32 = number;
export type f64 = number;
