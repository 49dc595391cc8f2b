def opened(browser, report):
    """The page, which must need no other file, show every image and fit its window."""
    page, requests = browser.new_page(viewport={"width": 1000, "height": 700}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri(), timeout=300_000)
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 1000
    return page
