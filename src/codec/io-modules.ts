/** The platform's modules that reach outside the isolate or read the real clock. The compiler warns of them too. */
export const IO_MODULE =
  /^(cloudflare:(sockets|email)|node:(fs|net|tls|dgram|dns|https?|http2|child_process|cluster|worker_threads|timers|sqlite))(\/|$)/;
