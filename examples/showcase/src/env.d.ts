declare namespace Cloudflare {
  interface Env {
    PAYMENT_WEBHOOK_SECRET?: string;
  }
}
