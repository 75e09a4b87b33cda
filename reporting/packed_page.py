"""Makes a page smaller for storage. Most of a report is plotly.js, which packs to less than half its size."""

import base64
import gzip
import re

_SCRIPT = re.compile(r"<script>(.*?)</script>", re.DOTALL)
_LOADER = """<script>
(async () => {{
  const packed = Uint8Array.from(atob("{packed}"), (byte) => byte.charCodeAt(0));
  const source = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const script = document.createElement("script");
  script.textContent = await new Response(source).text();
  document.body.append(script);
}})();
</script>
"""


def packed(page: str) -> str:
    """The same page, with its scripts compressed. The browser unpacks them, and text and data stay as they are."""
    source = ";\n".join(_SCRIPT.findall(page))
    loader = _LOADER.format(packed=base64.b64encode(gzip.compress(source.encode(), 6, mtime=0)).decode())
    start, end, rest = _SCRIPT.sub("", page).rpartition("</body>")
    return start + loader + end + rest
