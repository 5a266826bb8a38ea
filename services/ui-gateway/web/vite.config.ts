import { defineConfig } from "vite";

export default defineConfig({
  publicDir: false,
  build: {
    outDir: "../fieldloom_ui_gateway/static",
    emptyOutDir: true,
    // The content security policy allows no data: addresses.
    assetsInlineLimit: 0,
    modulePreload: { polyfill: false },
    // The bundle holds Lit and uPlot, whose licences must travel with it.
    license: { fileName: "assets/licenses.txt" },
  },
});
