import base64
import hashlib
import json

import lxml.html
import numpy as np

from gpusearch.results.page import render_page


def test_text_stays_text_and_only_our_script_may_run():
    hostile = "</script><script>alert(1)</script><!--"
    page = lxml.html.fromstring(render_page(hostile, "", "go();", {"a": hostile, "b": np.array([1, np.nan])}))
    data, script = page.iter("script")
    assert page.findtext(".//h1") == hostile
    assert json.loads(data.text) == {"a": hostile, "b": [1, None]}
    policy = page.find(".//meta[@http-equiv]").get("content")
    digest = base64.b64encode(hashlib.sha256(script.text.encode()).digest()).decode()
    assert f"default-src 'none'; script-src 'sha256-{digest}';" in policy
