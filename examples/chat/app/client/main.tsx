import { createRoot } from "react-dom/client";
import { App } from "./app.tsx";
import { openSession } from "./requests.ts";

const root = createRoot(document.getElementById("app") as HTMLElement);
openSession().then(
  (model) => root.render(<App model={model} />),
  () => root.render(<p role="alert">The server cannot be reached. Reload the page to try again.</p>),
);
