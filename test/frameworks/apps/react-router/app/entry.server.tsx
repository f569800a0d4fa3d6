import { renderToString } from "react-dom/server";
import { ServerRouter } from "react-router";

export default (request, status, headers, context) =>
  new Response(renderToString(<ServerRouter context={context} url={request.url} />), { status, headers });
