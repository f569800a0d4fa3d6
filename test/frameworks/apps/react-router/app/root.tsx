export default function Root() {
  return <h1>Home page</h1>;
}
