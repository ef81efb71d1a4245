-- Version 1. Whatever a sender or a config wrote is bytea, because text admits
-- neither NUL nor invalid UTF-8. A record or head holds all of a value's fields
-- (see codec.go), and the columns beside it repeat those that SQL needs.

create table spool (
    version     integer not null,
    names_swept timestamptz not null default '0001-01-01 00:00:00+00'
);
insert into spool (version) values (0);

create sequence seqs minvalue 0;
select setval('seqs', 0);

create table events (
    seq  bigint primary key,
    head bytea not null,
    body bytea not null
) with (toast_tuple_target = 8160);

-- Ids and aliases. This primary key is what makes one id one event.
create table names (
    hash   bytea primary key,
    digest bytea not null,
    seq    bigint not null,
    at     timestamptz not null,
    life   bigint not null -- microseconds; 0 means keep_ids
);

create type shelf as enum ('delivered', 'ready', 'waiting', 'retrying', 'blocked', 'dead', 'skipped');

create table deliveries (
    seq         bigint not null,
    destination bigint not null,
    shelf       shelf not null,
    size        bigint not null,
    due         timestamptz, -- while waiting or retrying
    settled     timestamptz, -- while retention has yet to look at it
    line_time   bigint not null,
    line        bytea,       -- while pending in a line
    record      bytea not null,
    primary key (seq, destination)
) with (autovacuum_vacuum_scale_factor = 0.02, vacuum_index_cleanup = on, vacuum_truncate = off);

-- A queue's statistics are always out of date, so the planner gets no choice:
-- "seq + 0" keeps a walk along a shelf off the primary key, and the condition,
-- which is always true, keeps a lookup by primary key off this index.
create index deliveries_by_shelf on deliveries (destination, shelf, (seq + 0)) where shelf is not null;
create index deliveries_by_due on deliveries (destination, shelf, due, seq) where due is not null;
create index deliveries_by_line on deliveries (line, line_time, seq) where line is not null;
create index deliveries_by_settled on deliveries (shelf, settled, seq) where settled is not null;

-- A lease is apart from its delivery, so that it goes on holding the line when
-- the delivery is discarded, and so that renewing it touches no index.
create table leases (
    seq         bigint not null,
    destination bigint not null,
    token       bigint generated always as identity,
    expires     timestamptz not null,
    line        bytea,
    primary key (seq, destination)
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = off);
create unique index leases_by_line on leases (line) where line is not null;

-- The latest event time that each line has delivered.
create table marks (
    line    bytea primary key,
    latest  bigint not null,
    changed timestamptz not null
);

create table flows (
    destination bigint primary key,
    paused      boolean not null default false,
    record      bytea
);

-- A count is the sum over its slots. Each session adds to a slot of its own, so
-- that commits do not queue for one row. Destination 0 counts only what is used.
create table tallies (
    destination bigint not null,
    slot        integer not null,
    pending     bigint not null,
    delivered   bigint not null,
    dead        bigint not null,
    skipped     bigint not null,
    used        bigint not null,
    route       bytea not null,
    name        bytea not null,
    primary key (destination, slot)
) with (fillfactor = 20, vacuum_truncate = off);

create table rejected (
    seq      bigint generated always as identity primary key,
    cost     bigint not null,
    received timestamptz not null,
    route    bytea not null,
    account  bytea not null, -- a hash of the route and the account
    record   bytea not null,
    head     bytea not null,
    body     bytea not null
);
create index rejected_by_account on rejected (account, (seq + 0));
create index rejected_by_age on rejected (received);

create table rejected_routes (
    route   bytea primary key,
    kept    bigint not null,
    cost    bigint not null,
    evicted bigint not null,
    latest  timestamptz not null
);

create table rejected_accounts (
    account bytea primary key,
    route   bytea not null,
    cost    bigint not null,
    oldest  bigint
);
create index rejected_accounts_by_cost on rejected_accounts (route, cost desc, oldest);

create function count_rejected() returns trigger language plpgsql set search_path from current as $$
begin
    if tg_op = 'INSERT' then
        update rejected_routes set kept = kept + 1, cost = cost + new.cost where route = new.route;
        insert into rejected_accounts as a values (new.account, new.route, new.cost, new.seq)
            on conflict (account) do update set cost = a.cost + new.cost;
    else
        update rejected_routes set kept = kept - 1, cost = cost - old.cost where route = old.route;
        update rejected_accounts
            set cost = cost - old.cost, oldest = (select min(seq + 0) from rejected where account = old.account)
            where account = old.account;
        delete from rejected_accounts where account = old.account and cost = 0;
    end if;
    return null;
end $$;
create trigger count_rejected after insert or delete on rejected for each row execute function count_rejected();
