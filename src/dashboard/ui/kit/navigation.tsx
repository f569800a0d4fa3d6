import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { ROOT } from "../api.ts";

const current = (): string => location.pathname.slice(ROOT.length) + location.search;

/** `to` is relative to the dashboard's root. */
export function navigate(to: string, { replace = false } = {}): void {
  history[replace ? "replaceState" : "pushState"](null, "", ROOT + to);
  dispatchEvent(new PopStateEvent("popstate"));
}

export function useLocation(): { path: string; query: URLSearchParams } {
  const [address, setAddress] = useState(current);
  useLayoutEffect(() => {
    const update = (): void => setAddress(current());
    addEventListener("popstate", update);
    return () => removeEventListener("popstate", update);
  }, []);
  const [path = "", search] = address.split(/\?(.*)/);
  return { path, query: new URLSearchParams(search) };
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Perdure`;
  }, [title]);
}

interface LinkProps {
  to: string;
  class?: string;
  title?: string;
  isCurrent?: boolean;
  children: ComponentChildren;
}

export function Link({ to, isCurrent, ...rest }: LinkProps): VNode {
  function follow(event: MouseEvent): void {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(to);
  }
  return <a href={ROOT + to} aria-current={isCurrent ? "page" : undefined} onClick={follow} {...rest} />;
}
