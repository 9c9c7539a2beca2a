version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # The service is `Recognizer`, as in other speech and OCR APIs.
    - SERVICE_SUFFIX
breaking:
  use:
    - FILE
