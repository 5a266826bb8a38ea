import { defineConfig } from "vite";

export default defineConfig({
  publicDir: false,
  build: {
    outDir: "../fieldloom_ui_gateway/static",
    emptyOutDir: true,
    // The content security policy allows no data: addresses.
    assetsInlineLimit: 0,
    // The first versions with light-dark(), which must reach the browser as it is written.
    target: ["chrome123", "edge123", "firefox124", "safari17.5"],
    modulePreload: { polyfill: false },
    // The bundle holds Lit and uPlot, whose licences must travel with it.
    license: { fileName: "assets/licenses.txt" },
  },
});
