export default {
  input: "./openapi.json",
  // Node finds a module only by its full file name.
  output: { path: "src/generated", entryFile: false, module: { extension: ".js" } },
  logs: { file: false },
};
