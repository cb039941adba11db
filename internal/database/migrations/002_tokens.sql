-- +goose Up

-- Every live access token. A token without a row is inactive, so revoking deletes.
CREATE TABLE access_tokens (
    issuer           TEXT   NOT NULL,
    jti              TEXT   NOT NULL,
    parent_jti       TEXT,            -- the token that this one was exchanged from
    grant_id         TEXT   NOT NULL, -- shared by all tokens of one authorization
    client_id        TEXT   NOT NULL,
    user_id          TEXT,
    login_session_id TEXT,
    record           TEXT   NOT NULL, -- JSON: the grant behind it, in internal identifiers
    expires_at       BIGINT NOT NULL,
    PRIMARY KEY (issuer, jti)
);
CREATE INDEX access_tokens_parent ON access_tokens (parent_jti) WHERE parent_jti IS NOT NULL;
CREATE INDEX access_tokens_grant ON access_tokens (grant_id);
CREATE INDEX access_tokens_user ON access_tokens (user_id) WHERE user_id IS NOT NULL;
CREATE INDEX access_tokens_expiry ON access_tokens (expires_at);
