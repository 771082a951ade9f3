/** The build compiles the portable module at this path, and gives its WebAssembly in base64. */
declare module "*?wasm" {
  const base64: string;
  export default base64;
}
