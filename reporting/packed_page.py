"""Makes a page smaller for storage. Most of a report is plotly.js and the figures' data, which compress well."""

import base64
import gzip
import json
import re

_SCRIPT = re.compile(r"<script>(.*?)</script>", re.DOTALL)
_DATA = re.compile(r'(?<=<script type="application/json">).*?(?=</script>)', re.DOTALL)
_LOADER = """<script>
(async () => {{
  const packed = Uint8Array.from(atob("{packed}"), (byte) => byte.charCodeAt(0));
  const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const {{ source, data }} = await new Response(unpacked).json();
  document.querySelectorAll('script[type="application/json"]').forEach((each, at) => (each.textContent = data[at]));
  const script = document.createElement("script");
  script.textContent = source;
  document.body.append(script);
}})();
</script>
"""


def packed(page: str) -> str:
    """The same page, with its scripts and their data compressed. The browser unpacks them. The text stays as it is."""
    rest = _SCRIPT.sub("", page)
    content = json.dumps({"source": ";\n".join(_SCRIPT.findall(page)), "data": _DATA.findall(rest)})
    loader = _LOADER.format(packed=base64.b64encode(gzip.compress(content.encode(), 6, mtime=0)).decode())
    start, end, after = _DATA.sub("", rest).rpartition("</body>")
    return start + loader + end + after
