import os
import jwt  # PyJWT 2.6 or later, with its "crypto" extra

ISSUER, AUDIENCE = os.environ["ISSUER"], os.environ["AUDIENCE"]
keys = jwt.PyJWKClient(os.environ["JWKS_URL"])


def caller_of(authorization):
    """Returns the claims of the caller, or raises jwt.PyJWTError."""
    token = (authorization or "").removeprefix("Bearer ")
    key = keys.get_signing_key_from_jwt(token).key
    return jwt.decode(token, key, algorithms=["ES256"], issuer=ISSUER, audience=AUDIENCE)
