import js from "@eslint/js";
import globals from "globals";

// Written before there were checks.
const EXEMPT = [
  "fssc/viewer/static/{address,board,cloud,feed,live,matrix,montage,player,press,rows,scene,shared,strips}.js",
  "fssc/viewer/static/corrections/{bar,card,cursor,desk,dragging,hand,kept,loupe}.js",
];

// The type checker has to read the exempt files too, so it checks only those that ask for it.
const asksForTypes = {
  create: (context) => ({
    Program(node) {
      if (!context.sourceCode.text.startsWith("// @ts-check")) context.report({ node, message: "Begin with // @ts-check" });
    },
  }),
};

export default [
  { ignores: [...EXEMPT, ".venv", "**/node_modules", "build", "dist"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  { files: ["fssc/**/*.js"], plugins: { fssc: { rules: { asksForTypes } } }, rules: { "fssc/asksForTypes": "error" } },
];
